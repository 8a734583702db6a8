"""hku pack: an HTK model set and all that goes with it, as one recogniser folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import click

from hkutools.cli import decode_adapt, decode_options, decode_vts, options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.search.options import SearchOptions
    from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts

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
    click.option("--grammar", metavar="FILE", help="Recognise with this grammar, as net-build takes it."),
    click.option("--lm", metavar="FILE", help="Recognise with this n-gram, as lm-decode does."),
    click.option("--pause", multiple=True, metavar="WORD", help="A non-speech word, besides those made of sil and sp."),
)
_second_pass = speech.together(
    click.option("--kernel", metavar="FILE", help="Correct the words with these SVMs, as kernel-rescore does."),
    click.option(
        "--first-pass",
        metavar="RECOGNISER",
        help="For speaker-adaptive models: the recogniser whose phones supervise CMLLR (fMLLR).",
    ),
    click.option(
        "--speaker-iterations",
        type=click.IntRange(1, 100),
        default=3,
        show_default=True,
        metavar="N",
        help="Iterations of estimating each speaker's CMLLR transform.",
    ),
)


def _acoustic_scale(ctx: click.Context, param: click.Parameter, value: str | None) -> float | str | None:
    return value if value is None or value == "auto" else options.Finite(1e-3, 1e3).convert(value, param, ctx)


@command("pack", _EXAMPLE)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.option("-o", "--out", required=True, metavar="FILE", help="The folder to make, or an archive that ends in .zip.")
@speech.model_files
@click.option("--trees", metavar="FILE", help="The decision trees that tied the models, for unseen triphones.")
@click.option("--mapping", "mapping_file", metavar="FILE", help="The mapping that the models were trained through.")
@_audio
@_task
@decode_options.search
@decode_adapt.options
@decode_vts.options
@_second_pass
@click.option(
    "--acoustic-scale",
    callback=_acoustic_scale,
    metavar="X|auto",
    help="Factor that makes the log-likelihoods comparable with those of MFCCs, for aligning, the noise check and"
    " confidences. auto measures it from the models.  [default: see the manual]",
)
@click.option("--description", default="", metavar="TEXT", help="A note to keep in recogniser.json.")
def main(
    dictionary_file: str,
    model_list: str,
    out: str,
    mmfs: tuple[str, ...],
    model_dir: str | None,
    model_ext: str | None,
    trees: str | None,
    mapping_file: str | None,
    configs: tuple[str, ...],
    coding: tuple[str, ...],
    rate: int | None,
    script: str | None,
    network: str | None,
    grammar: str | None,
    lm: str | None,
    pause: tuple[str, ...],
    search_options: SearchOptions,
    online_mapping: OnlineMapping | None,
    vts: Vts | None,
    kernel: str | None,
    first_pass: str | None,
    speaker_iterations: int,
    acoustic_scale: float | Literal["auto"] | None,
    description: str,
) -> None:
    """Make a recogniser for hku transcribe and hku align, from the files and options that decode or lm-decode takes.

    It checks that the parts fit together. The folder needs none of the original files, and may be moved or zipped.
    """
    if speech.given("speaker_iterations") and not first_pass:
        raise click.UsageError("--speaker-iterations needs --first-pass")
    if rate and script:
        raise click.UsageError("give either --rate or -S")
    if online_mapping and vts:
        raise click.UsageError("give only one of --adapt and --vts")
    if sum(task is not None for task in (network, grammar, lm)) != 1:
        raise click.UsageError("give exactly one of a network (-w), --grammar and --lm")

    from hkutools.formats.lists.script import read_copies
    from hkutools.pipeline.pack import pack
    from hkutools.recogniser.bundle.building import Parts
    from hkutools.recogniser.bundle.contents import SpeakerTransform

    inputs = speech.Inputs(
        mmfs=mmfs, model_dir=model_dir, model_ext=model_ext, model_list=model_list, mapping_file=mapping_file
    )
    inputs.holding(config=options.load_config(configs))
    parts = Parts(
        dictionary=dictionary_file,
        network=network,
        grammar=grammar,
        lm=lm,
        coding=coding,
        sample_rate=rate,
        recordings=[sources[0] for sources, _ in read_copies(script)] if script else [],
        trees=trees,
        search=search_options,
        pauses=pause,
        adaptation=online_mapping or vts,
        kernel=kernel,
        first_pass=first_pass,
        speaker_transform=SpeakerTransform(speaker_iterations, _SPEAKER_BEAM) if first_pass else None,
        acoustic_scale=acoustic_scale,
        description=description,
    )
    pack(inputs, parts, out)
