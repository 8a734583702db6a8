"""lm-decode: recognition with a large vocabulary, cross-word models and an n-gram."""

import gc
from typing import Any

import click

from hkutools.cli import decode_options, decode_transforms, options, speech
from hkutools.cli.base import SEPARATOR, OptionalValue, RunOption, command
from hkutools.errors import log
from hkutools.search.ngram.settings import Pruning, Scales

_EXAMPLE = "lm-decode -C cfg -H hmm/models -S test.scp -w lm.arpa.gz -s 12 -l '*' -i out.mlf dict tiedlist"
_REFUSED = {
    "-K": "estimating transforms while decoding; use mllr-adapt",
    "-R": "a trace of the search against an alignment",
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
    if values["lm"] and (speech.given("label_dir") or speech.given("label_ext")):
        log.warning("-L and -X have no effect when -w names a language model")
    if values["lattice_ext"] is None:
        if speech.given("lattice_fields") or values["lattice_dir"]:
            log.warning("-q and --lattice-dir have no effect without -z")
        if values["lattice_beam"] is not None and values["nbest"][1] == 1:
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
    "-X", "--in-lattice-ext", "label_ext", default="lat", show_default=True, metavar="EXT", help="Their extension."
)
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF in place of a label file for each input.")
@click.option("-l", "--out-dir", metavar="DIR", help="Folder of the labels and lattices; '*' makes patterns in an MLF.")
@click.option("-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the labels.")
@click.option("-P", "--out-format", metavar="FORMAT", help="Write HTK, TIMIT or ESPS labels.")
@click.option("--models", is_flag=True, help="Label each model, as decode's -m does.")
@click.option(
    "-o",
    "--output",
    default="",
    metavar="FLAGS",
    help="Leave out Scores, Times, Words or conteXts; Normalise scores; Centre times.",
)
@decode_options.nbest(
    "Write the N best strings. Tokens are not limited, whatever HDecode's count I is.",
)
@click.option("-z", "--lattice-ext", metavar="EXT", help="Write a lattice for each input, with this extension.")
@click.option(
    "-q",
    "--lattice-fields",
    default="tvalr",
    show_default=True,
    metavar="FLAGS",
    help="What lattices hold, of ABtvaldmnr.",
)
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

    from hkutools.language.loading import load_ngram
    from hkutools.pipeline import lm_decode as stage
    from hkutools.runtime.garbage_collection import many_objects

    output = decode_options.output_settings(inputs, values | {"states": False})
    search = stage.Search(
        pruning=_pruning(values),
        count=values["nbest"][1],
        lattices=output.lattice_extension is not None,
        models=output.detail.models,
        lattice_models="d" in output.lattice_fields,
        transforms=decode_transforms.settings(values, "-m"),
        within_lattices=not values["lm"],
    )
    scales = Scales(values["grammar_scale"], values["penalty"], values["pronunciation_scale"], values["acoustic_scale"])
    with many_objects():
        language_model = load_ngram(values["lm"]) if values["lm"] else None
        recogniser = stage.prepare(inputs, values["dictionary_file"], language_model, scales)
        gc.freeze()  # these last to the end, and even one look through them would take half a second
    stage.save(stage.decode(inputs, recogniser, search), output, values["lattice_dir"] or output.folder, inputs.config)
