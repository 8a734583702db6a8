"""hku pack: an HTK model set and all that goes with it, as one recogniser folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import decode_adapt, decode_options, decode_vts, options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.pipeline.pack import Parts

_EXAMPLE = (
    "hku pack -C extract.cfg -C cfg --rate 16000 -H hmm/macros -H hmm/hmmdefs -w net -p -20 \\\n"
    "  -o recogniser dict hmmlist\n"
    "hku transcribe recogniser a.wav"
)
_SPEAKER_BEAM = Beam(150, 150, 750)

_audio = speech.together(
    options.config,
    click.option(
        "--coding",
        multiple=True,
        metavar="FILE",
        help="feat-extract's configuration, kept apart from -C. Or give it as the first -C.",
    ),
    click.option(
        "--rate",
        type=click.IntRange(1000, 768000),
        metavar="HZ",
        help="Sample rate of the training audio.  [default: from -S, or SOURCERATE]",
    ),
    click.option(
        "-S", "--script", metavar="FILE", help="feat-extract's script, whose recordings tell the sample rate."
    ),
)
_task = speech.together(
    click.option("-w", "--network", metavar="FILE", help="Recognise with this word network, as decode does."),
    click.option("--grammar", metavar="FILE", help="Or with this grammar, as net-build takes it."),
    click.option("--lm", metavar="FILE", help="Or with this n-gram, as lm-decode does."),
    click.option(
        "--pause", multiple=True, metavar="WORD", help="A word never to print, besides those made of sil and sp."
    ),
)
_second_pass = speech.together(
    click.option("--kernel", metavar="FILE", help="Correct the words with these SVMs, as kernel-rescore does."),
    click.option(
        "--first-pass",
        metavar="RECOGNISER",
        help="For speaker-adaptive models: a recogniser whose models find the phones that CMLLR is fitted to.",
    ),
    click.option(
        "--speaker-iterations",
        type=click.IntRange(1, 100),
        default=3,
        show_default=True,
        metavar="N",
        help="Passes that fit that transform.",
    ),
)


@command("pack", _EXAMPLE)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.option("-o", "--out", required=True, metavar="FILE", help="The folder to make, or an archive that ends in .zip.")
@speech.model_files
@click.option("--trees", metavar="FILE", help="The trees that tied the models, for triphones that the list lacks.")
@click.option("--mapping", "mapping_file", metavar="FILE", help="The mapping that the models were trained through.")
@_audio
@_task
@decode_options.search
@decode_adapt.options
@decode_vts.options
@_second_pass
@click.option("--description", default="", metavar="TEXT", help="A note to keep in recogniser.json.")
def main(**values: Any) -> None:
    """Make a recogniser for hku transcribe and hku align, from the files and options that decode or lm-decode takes.

    It checks that the parts fit together. The folder needs none of the original files, and may be moved or zipped.
    """
    if speech.given("speaker_iterations") and not values["first_pass"]:
        raise click.UsageError("--speaker-iterations needs --first-pass")
    if values["rate"] and values["script"]:
        raise click.UsageError("give either --rate or -S")
    if values["online_mapping"] and values["vts"]:
        raise click.UsageError("give only one of --adapt and --vts")

    from hkutools.pipeline.pack import pack
    from hkutools.recogniser.bundle.saving import save

    names = ("mmfs", "model_dir", "model_ext", "model_list", "mapping_file")
    inputs = speech.Inputs(**{name: values[name] for name in names})
    inputs.holding(config=options.load_config(values["configs"]))
    save(pack(inputs, _parts(values)), values["out"])


def _parts(values: dict[str, Any]) -> Parts:
    from hkutools.formats.lists.script import read_copies
    from hkutools.pipeline.pack import Parts
    from hkutools.recogniser.bundle.contents import SpeakerTransform

    copies = read_copies(values["script"]) if values["script"] else []
    speaker_transform = SpeakerTransform(values["speaker_iterations"], _SPEAKER_BEAM)
    return Parts(
        dictionary=values["dictionary_file"],
        network=values["network"],
        grammar=values["grammar"],
        lm=values["lm"],
        coding=values["coding"],
        sample_rate=values["rate"],
        recordings=[sources[0] for sources, _ in copies],
        trees=values["trees"],
        search=values["search_options"],
        pauses=values["pause"],
        adaptation=values["online_mapping"] or values["vts"],
        kernel=values["kernel"],
        first_pass=values["first_pass"],
        speaker_transform=speaker_transform if values["first_pass"] else None,
        description=values["description"],
    )
