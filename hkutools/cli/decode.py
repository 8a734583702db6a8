"""decode: Viterbi recognition, N-best lists and forced alignment."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

import click

from hkutools.cli import decode_adapt, decode_transforms, decode_vts, options, speech
from hkutools.cli.base import SEPARATOR, RunOption, command
from hkutools.errors import log
from hkutools.search.beam import Beam

_REFUSED = {
    **dict.fromkeys(["-z", "-q"], "lattice output"),
    **dict.fromkeys(["-e", "-g"], "live audio"),
    **dict.fromkeys(["-j", "-K", "-B"], "estimating transforms while decoding; use mllr-adapt"),
    "-c": "tied-mixture pruning",
    "-E": "parent transforms",
    "-P": "other label formats",
    **speech.OTHER_FORMATS,
}


def _count(ctx: click.Context, param: click.Parameter, value: str) -> int:
    """The search is exact, so HVite's number of tokens has nothing to limit."""
    numbers = [click.IntRange(0, 10000)(part, param, ctx) for part in value.split(SEPARATOR)]
    return max(1, int(numbers[1])) if len(numbers) == 2 else 1


def _flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if other := set(value) - set("NSCTWMX"):
        raise click.BadParameter(f"{''.join(sorted(other))} is not among N, S, C, T, W, M and X")
    return value


@command("decode", "decode -C cfg -S test.scp -H hmm/models -w net -l '*' -i out.mlf dict hmmlist", _REFUSED)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@click.option("-w", "--network", metavar="FILE", help="Recognise with this word network.")
@click.option("-a", "--align", is_flag=True, help="Align each utterance with its transcript instead.")
@click.option("-b", "--boundary", metavar="WORD", help="With -a, put this word at both ends of each transcript.")
@speech.label_files
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF in place of a label file for each input.")
@click.option("-l", "--out-dir", metavar="DIR", help="Folder of the output labels; '*' makes patterns in an MLF.")
@click.option(
    "-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the output labels."
)
@click.option("-m", "--models", is_flag=True, help="Label each model.")
@click.option("-f", "--states", is_flag=True, help="Label each state.")
@click.option(
    "-o",
    "--output",
    default="",
    callback=_flags,
    metavar="FLAGS",
    help="Leave out Scores, Times, Words, Models or conteXts; Normalise scores; Centre times.",
)
@click.option(
    "-n",
    "--nbest",
    cls=RunOption,
    extra=1,
    default="1",
    callback=_count,
    metavar="I [N]",
    help="Write the N best strings. They are exact, whatever HVite's token count I is.",
)
@click.option("--ignore", multiple=True, metavar="WORD", help="With -n, a word that does not tell strings apart.")
@speech.search_weights
@speech.beam
@click.option("-v", "--word-beam", type=options.NON_NEGATIVE, default=0.0, help="Beam width among word ends.")
@click.option("-u", "--max-models", type=click.IntRange(0, 10**9), default=0, help="Most models alive at once.")
@speech.mapping_option()
@decode_adapt.options
@decode_transforms.options
@decode_vts.options
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    network: str | None,
    align: bool,
    boundary: str | None,
    out_mlf: str | None,
    out_dir: str | None,
    out_ext: str,
    models: bool,
    states: bool,
    output: str,
    nbest: int,
    ignore: tuple[str, ...],
    penalty: float,
    grammar_scale: float,
    pronunciation_scale: float,
    beam: Beam,
    word_beam: float,
    max_models: int,
    **adaptation: Any,
) -> None:
    """Recognise speech, or align it with its transcripts, as HVite does."""
    if network is not None and network.startswith("-"):
        raise click.UsageError("-w needs a network file; a lattice for each utterance is not supported")
    if align == (network is not None):
        raise click.UsageError("give either -w NETWORK to recognise or -a to align")
    if boundary and not align:
        raise click.UsageError("-b needs -a")
    if ignore and nbest == 1:
        raise click.UsageError("--ignore needs -n I N")
    if speech.labels_given() and not align:
        log.warning("-I, -L and -X have no effect without -a")

    from hkutools.formats.dictionary import read_dictionary
    from hkutools.formats.labels import output_name, write_formatted
    from hkutools.formats.slf import read_slf
    from hkutools.pipeline import decode as stage
    from hkutools.search.graph import Weights
    from hkutools.search.segments import Detail

    asked = (module.settings(adaptation) for module in (decode_adapt, decode_transforms, decode_vts))
    adaptations = [settings for settings in asked if settings is not None]
    if len(adaptations) > 1:
        raise click.UsageError("give only one of --adapt, --vts and -k")
    dictionary = read_dictionary(dictionary_file)
    speech.check_ignored(ignore, dictionary)
    search = stage.Search(
        dictionary,
        network=read_slf(network) if network else None,
        align=align,
        boundary=boundary,
        weights=Weights(grammar_scale, penalty, pronunciation_scale),
        beam=beam,
        word_beam=word_beam,
        max_models=max_models,
        count=nbest,
        ignored=ignore,
        adaptation=adaptations[0] if adaptations else None,
    )
    detail = Detail(models, states, output, pronunciation_scale)
    traced = log.isEnabledFor(logging.DEBUG)

    def entries() -> Iterator[tuple[str, str]]:
        for source, text, words in stage.labels(inputs, stage.prepare(inputs, search), detail, traced):
            log.debug("%s: %s", source.name, " ".join(words))
            yield output_name(source.name, out_dir, out_ext), text or ""

    write_formatted(entries(), out_mlf)
