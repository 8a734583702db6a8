"""lm-decode: recognition with a large vocabulary, cross-word models and an n-gram."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click

from hkutools.cli import decode_options, decode_transforms, options, speech
from hkutools.cli.base import SEPARATOR, RunOption, command
from hkutools.errors import log
from hkutools.search.ngram.settings import Pruning, Scales

_EXAMPLE = "lm-decode -C cfg -H hmm/models -S test.scp -w lm.arpa.gz -s 15 -l '*' -i out.mlf dict tiedlist"
_REFUSED = {
    **dict.fromkeys(["-L", "-X"], "lattices as input; use decode -w"),
    "-K": "estimating transforms while decoding; use mllr-adapt",
    "-R": "a trace of the search against an alignment",
    "-P": "other label formats",
    **speech.OTHER_FORMATS,
}


def _widths(ctx: click.Context, param: click.Parameter, value: str | None) -> list[float]:
    return [options.NON_NEGATIVE.convert(part, param, ctx) for part in value.split(SEPARATOR)] if value else []


def _pruning(values: dict[str, Any]) -> Pruning:
    """With -t, there are no limits but those given, as in HDecode."""
    beams, word_beams = values["beams"], values["word_beams"]
    usual = Pruning(beam=beams[0], max_models=0) if beams else Pruning()
    return Pruning(
        beam=usual.beam,
        word_beam=word_beams[0] if word_beams else usual.word_beam,
        boundary_beam=word_beams[-1] if word_beams else usual.boundary_beam,
        max_models=usual.max_models if values["max_models"] is None else values["max_models"],
        lattice_beam=values["lattice_beam"],
    )


def _check_usage(values: dict[str, Any]) -> None:
    if values["lm"].startswith("-"):
        raise click.UsageError("-w needs a language model; to decode a lattice for each utterance, use decode -w")
    if values["lattice_ext"] is None:
        if values["lattice_fields"] or values["lattice_dir"]:
            log.warning("-q and --lattice-dir have no effect without -z")
        if values["lattice_beam"] is not None and values["nbest"] == 1:
            log.warning("--lattice-beam has no effect without -z or -n I N")
        return
    folder = values["lattice_dir"] or values["out_dir"]
    if folder == "*":
        raise click.UsageError("-l '*' makes patterns for an MLF; give the lattices a folder with --lattice-dir")
    if not values["out_mlf"] and (folder, values["lattice_ext"]) == (values["out_dir"], values["out_ext"]):
        raise click.UsageError("the labels would overwrite the lattices; give -z and -y different extensions")


@command("lm-decode", _EXAMPLE, _REFUSED)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@click.option("-w", "--lm", required=True, metavar="FILE", help="The n-gram: ARPA, perhaps gzipped, or Sphinx's .bin.")
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF in place of a label file for each input.")
@click.option("-l", "--out-dir", metavar="DIR", help="Folder of the labels and lattices; '*' makes patterns in an MLF.")
@click.option("-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the labels.")
@click.option("--models", is_flag=True, help="Label each model, as decode's -m does.")
@click.option(
    "-o",
    "--output",
    default="",
    metavar="FLAGS",
    help="Leave out Scores, Times, Words or conteXts; Normalise scores; Centre times.",
)
@decode_options.nbest(
    decode_options.strings,
    "Write the N best strings. Tokens are not limited, whatever HDecode's count I is.",
)
@click.option("-z", "--lattice-ext", metavar="EXT", help="Write a lattice for each input, with this extension.")
@click.option("-q", "--lattice-fields", metavar="FLAGS", help="What lattices hold, of ABtvaldmnr.  [default: tvalr]")
@click.option("--lattice-dir", metavar="DIR", help="Folder of the lattices, if it is not that of -l.")
@click.option(
    "--lattice-beam",
    type=options.NON_NEGATIVE,
    help="How far behind the best a path of a lattice or N-best list may be.  [default: half of -t]",
)
@speech.search_weights
@click.option("-a", "--acoustic-scale", type=options.POSITIVE, default=1.0, help="Scale of the Gaussians' scores.")
@click.option(
    "-t",
    "--beam",
    "beams",
    cls=RunOption,
    extra=1,
    callback=_widths,
    metavar="F [G]",
    help=f"Beam width; 0 for none. HDecode's G is not needed.  [default: {Pruning.beam:g}]",
)
@click.option(
    "-v",
    "--word-beam",
    "word_beams",
    cls=RunOption,
    extra=1,
    callback=_widths,
    metavar="F [G]",
    help="Beam width among words that enter their last phone, and among those that leave it.",
)
@click.option(
    "-u",
    "--max-models",
    type=click.IntRange(0, 10**9),
    help=f"Most models alive at once; 0 for no limit.  [default: {Pruning.max_models}, or none with -t]",
)
@click.option("-k", "--block", type=click.IntRange(min=0), metavar="N", help="No effect: blocks are always 16 frames.")
@speech.mapping_option()
@decode_transforms.options("-m")
@speech.with_inputs
def main(inputs: speech.Inputs, **values: Any) -> None:
    """Recognise speech with an n-gram and cross-word models, as HDecode does."""
    _check_usage(values)

    from hkutools.formats.dictionary import read_dictionary
    from hkutools.formats.labels import output_name, write_formatted
    from hkutools.formats.slf.writer import check_fields, write_lattice
    from hkutools.formats.transcript import format_transcript
    from hkutools.language.loading import load_ngram
    from hkutools.pipeline import lm_decode as stage
    from hkutools.search.ngram.labels import path_labels

    fields = values["lattice_fields"] or "tvalr"
    check_fields(fields)
    flags = decode_options.output_flags(values["output"])
    lattice_ext = values["lattice_ext"]
    lattice_dir = values["lattice_dir"] or values["out_dir"]
    search = stage.Search(
        pruning=_pruning(values),
        count=values["nbest"],
        lattices=lattice_ext is not None,
        models=values["models"],
        lattice_models="d" in fields,
        transforms=decode_transforms.settings(values, "-m"),
    )
    scales = Scales(values["grammar_scale"], values["penalty"], values["pronunciation_scale"], values["acoustic_scale"])
    recogniser = stage.prepare(inputs, read_dictionary(values["dictionary_file"]), load_ngram(values["lm"]), scales)

    def entries() -> Iterator[tuple[str, str]]:
        for decoded in stage.decode(inputs, recogniser, search):
            name = decoded.source.name
            if decoded.lattice is not None:
                write_lattice(output_name(name, lattice_dir, lattice_ext), decoded.lattice, fields)
            words = [word.name for path in decoded.paths[:1] for word in path.words]
            log.debug("%s: %s [%.0f models alive]", name, " ".join(words), decoded.models_alive)
            labels = [path_labels(path, search.models, flags, decoded.period) for path in decoded.paths]
            yield output_name(name, values["out_dir"], values["out_ext"]), format_transcript(labels)

    write_formatted(entries(), values["out_mlf"])
