"""What kernel-train and kernel-rescore share: the recogniser's output, and the compensation of its models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import decode_vts, speech

if TYPE_CHECKING:
    from hkutools.pipeline.kernels import FirstPass

options = speech.together(
    click.argument("dictionary_file", metavar="DICTIONARY"),
    click.argument("model_list"),
    click.argument("files", nargs=-1),
    speech.model_files,
    click.option("--recognised", required=True, metavar="MLF", help="The recogniser's words, with times."),
    click.option(
        "-y", "--rec-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the recogniser's labels."
    ),
    speech.label_files,
    speech.beam,
    click.option("--conditions", metavar="FILE", help="Lines of an utterance and its condition; see --condition-dir."),
    click.option(
        "--condition-dir", metavar="DIR", help="Holds a folder for each condition, with its own copy of each -H file."
    ),
    decode_vts.options,
    speech.mapping_option(),
)


def first_pass(inputs: speech.Inputs, dictionary_file: str, values: dict[str, Any]) -> FirstPass:
    """What the options above say about the recogniser."""
    if bool(values["conditions"]) != bool(values["condition_dir"]):
        raise click.UsageError("give --conditions and --condition-dir together")
    if values["conditions"] and values["vts"]:
        raise click.UsageError("give either --conditions or --vts")

    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.pipeline.kernels import FirstPass

    return FirstPass(
        dictionary=read_dictionary(dictionary_file),
        mlf=values["recognised"],
        extension=values["rec_ext"],
        beam=values["beam"],
        vts=values["vts"] and values["vts"].adapter(inputs.hmms, inputs.config, inputs.mapping),
        conditions=values["conditions"],
        condition_dir=values["condition_dir"] or "",
    )
