"""lm-decode: recognition with a large vocabulary, cross-word models and an n-gram."""

import gc
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import decode_options, decode_transforms, options, speech
from hkutools.cli.base import SEPARATOR, OptionalValue, RunOption, command
from hkutools.cli.option_groups import option_group
from hkutools.errors import log
from hkutools.pipeline.session_transforms import SessionTransforms
from hkutools.search.beam import Beam
from hkutools.search.options import DEFAULT_NGRAM_BEAM, DEFAULT_NGRAM_MAX_MODELS, Request, SearchOptions

if TYPE_CHECKING:
    from hkutools.formats.lists.script import Source
    from hkutools.pipeline.decode_output import Formatted, Output
    from hkutools.search.results import Result

_EXAMPLE = "lm-decode -C cfg -H hmm/models -S test.scp -w lm.arpa.gz -s 12 -l '*' -i out.mlf dict tiedlist"
_REFUSED = {
    "-K": "estimating transforms while decoding; use mllr-adapt",
    "-R": "a trace of the search against an alignment",
}


def _widths(ctx: click.Context, param: click.Parameter, value: str | None) -> list[float]:
    return [options.NON_NEGATIVE.convert(part, param, ctx) for part in value.split(SEPARATOR)] if value else []


def _search_options(
    lattice_beam: float | None,
    penalty: float,
    grammar_scale: float,
    pronunciation_scale: float,
    acoustic_scale: float,
    beams: list[float],
    word_beams: list[float],
    max_models: int | None,
) -> SearchOptions:
    """As in HDecode, -t turns off the default limit on the number of active models."""
    if max_models is None:
        max_models = 0 if beams else DEFAULT_NGRAM_MAX_MODELS
    return SearchOptions(
        grammar_scale=grammar_scale,
        penalty=penalty,
        pronunciation_scale=pronunciation_scale,
        acoustic_scale=acoustic_scale,
        beam=Beam(beams[0] if beams else DEFAULT_NGRAM_BEAM),
        word_beam=word_beams[0] if word_beams else 0.0,
        word_end_beam=word_beams[-1] if word_beams else 0.0,
        max_models=max_models,
        lattice_beam=lattice_beam,
    )


@dataclass(frozen=True)
class _OutputOptions:
    """The options that say what is written."""

    out_mlf: str | None
    out_dir: str | None
    out_ext: str
    out_format: str | None
    models: bool
    flags: str
    nbest: decode_options.NBest
    lattice_ext: str | None
    lattice_fields: str
    lattice_dir: str | None

    def check(self) -> None:
        if self.lattice_ext is None:
            if speech.given("lattice_fields") or self.lattice_dir:
                log.warning("-q and --lattice-dir have no effect without -z")
            if speech.given("lattice_beam") and self.nbest.strings == 1:
                log.warning("--lattice-beam has no effect without -z or -n I N")
            return
        folder = self.lattice_dir or self.out_dir
        if folder == "*":
            raise click.UsageError("-l '*' makes patterns for an MLF; give the lattices a folder with --lattice-dir")
        if not self.out_mlf and (folder, self.lattice_ext) == (self.out_dir, self.out_ext):
            raise click.UsageError("the labels would overwrite the lattices; give -z and -y different extensions")

    def output(self, inputs: speech.Inputs) -> Output:
        from hkutools.formats.slf.writer import check_fields
        from hkutools.pipeline.decode_output import Output
        from hkutools.search.labels import LabelFormat

        check_fields(self.lattice_fields)
        flags = decode_options.output_flags(self.flags)
        writing = decode_options.label_writing(inputs.config, self.out_format, self.out_mlf, flags, self.nbest.strings)
        return Output(
            labels=LabelFormat(models=self.models, flags=flags, writing=writing, with_pronunciation_score=True),
            mlf=self.out_mlf,
            folder=self.out_dir,
            extension=self.out_ext,
            lattice_folder=self.lattice_dir or self.out_dir,
            lattice_extension=self.lattice_ext and inputs.config.output_path("HNETOFILTER", self.lattice_ext),
            lattice_fields=self.lattice_fields,
        )

    def request(self, output: Output) -> Request:
        return Request(
            level=output.labels.level,
            nbest=self.nbest.strings,
            lattice=self.lattice_ext is not None,
            lattice_models="d" in self.lattice_fields,
        )


_output = option_group(
    "output_options",
    _OutputOptions,
    decode_options.label_files,
    click.option("--models", is_flag=True, help="Write a label for each model, as decode's -m does."),
    click.option(
        "-o",
        "--output",
        "flags",
        default="",
        metavar="FLAGS",
        help="Leave out Scores, Times, Words or conteXts; Normalise scores; Centre times.",
    ),
    decode_options.nbest(
        "Write the N best word strings. HDecode's number of tokens, I, has no effect.",
    ),
    click.option("-z", "--lattice-ext", metavar="EXT", help="Write a lattice for each input, with this extension."),
    click.option(
        "-q",
        "--lattice-fields",
        default="tvalr",
        show_default=True,
        metavar="FLAGS",
        help="Fields of the lattices, from the letters ABtvaldmnr, as in decode.",
    ),
    click.option("--lattice-dir", metavar="DIR", help="Folder of the lattices, if it is not that of -l."),
)
_search = option_group(
    "search_options",
    _search_options,
    click.option(
        "--lattice-beam",
        type=options.NON_NEGATIVE,
        help="Beam width for the paths of a lattice or an N-best list.  [default: half of -t]",
    ),
    speech.search_weights,
    click.option(
        "-a", "--acoustic-scale", type=options.POSITIVE, default=1.0, help="Scale of the acoustic log likelihoods."
    ),
    click.option(
        "-t",
        "--beam",
        "beams",
        cls=RunOption,
        extra=1,
        callback=_widths,
        metavar="F [G]",
        help=f"Beam width; 0 for none. HDecode's G has no effect.  [default: {DEFAULT_NGRAM_BEAM:g}]",
    ),
    click.option(
        "-v",
        "--word-beam",
        "word_beams",
        cls=RunOption,
        extra=1,
        callback=_widths,
        metavar="F [G]",
        help="Beam width among words that enter their last phone, and among those that leave it.",
    ),
    click.option(
        "-u",
        "--max-models",
        type=click.IntRange(0, 10**9),
        help=f"Most active models in a frame; 0 for no limit.  [default: {DEFAULT_NGRAM_MAX_MODELS}, or none with -t]",
    ),
)


@command("lm-decode", _EXAMPLE, _REFUSED)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@click.option(
    "-w",
    "--lm",
    cls=OptionalValue,
    required=True,
    metavar="[FILE]",
    help="The n-gram: ARPA, perhaps gzipped, or Sphinx's binary. With no file, search each utterance's lattice.",
)
@click.option("-L", "--in-lattice-dir", "label_dir", metavar="DIR", help="Folder of the lattices to search.")
@click.option(
    "-X",
    "--in-lattice-ext",
    "label_ext",
    default="lat",
    show_default=True,
    metavar="EXT",
    help="Extension of the lattices to search.",
)
@_output
@_search
@click.option(
    "-k",
    "--block",
    type=click.IntRange(min=0),
    metavar="N",
    expose_value=False,
    help="No effect: blocks are always 16 frames.",
)
@speech.mapping_option()
@decode_transforms.options("-m")
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    lm: str,
    output_options: _OutputOptions,
    search_options: SearchOptions,
    transforms: SessionTransforms | None,
) -> None:
    """Recognise speech with an n-gram and cross-word models, as HDecode does."""
    if lm and (speech.given("label_dir") or speech.given("label_ext")):
        log.warning("-L and -X have no effect when -w names a language model")
    if not lm and search_options.grammar_scale < 0:
        raise click.UsageError("-s must not be negative when decoding within lattices")
    output_options.check()

    from hkutools.language.loading import load_ngram
    from hkutools.pipeline import decode_output
    from hkutools.pipeline.decode import ngram_task, with_lattice_keys
    from hkutools.runtime.garbage_collection import many_objects

    output = output_options.output(inputs)
    request = with_lattice_keys(output_options.request(output), inputs.config)
    dictionary_file = inputs.config.input_path("HDICTFILTER", dictionary_file)
    with many_objects():
        language_model = load_ngram(inputs.config.input_path("HLANGMODFILTER", lm)) if lm else None
        task = ngram_task(inputs, dictionary_file, language_model, search_options, transforms).with_request(request)
        gc.freeze()  # these objects last to the end, and even one collection of them would take half a second
    tracer = _trace_line if log.isEnabledFor(logging.DEBUG) else None
    results = decode_output.formatted(task.corpus(inputs), task, output, inputs.config, tracer)
    decode_output.save(_traced(decode_output.warning_of_partial_paths(results)), output)


def _trace_line(_: Any, source: Source, result: Result) -> str:
    words = " ".join(word.name for path in result.paths[:1] for word in path.words)
    return f"{source.name}: {words} [{result.active:.0f} models alive]"


def _traced(results: Iterable[Formatted]) -> Iterator[Formatted]:
    for result in results:
        log.debug("%s", result.trace)
        yield result
