"""add-noise: noisy copies of audio files."""

import click

from hkutools.cli import options
from hkutools.cli.base import command

_SNR = options.Finite(min=-100, max=100)


def _snrs(ctx: click.Context, param: click.Parameter, lists: tuple[str, ...]) -> list[float | None]:
    fields = options.list_fields(lists, "clean,20,10,0")
    return [None if field == "clean" else _SNR.convert(field, param, ctx) for field in fields]


@command("add-noise", "add-noise -S clean.scp --noise babble.wav --noise car.wav --snr clean,20,10,5 -M multi")
@click.argument("files", nargs=-1)
@options.config
@options.script
@click.option("--noise", "noises", multiple=True, metavar="[NAME=]FILE", help="A noise recording; may be repeated.")
@click.option(
    "--snr",
    "snrs",
    multiple=True,
    required=True,
    callback=_snrs,
    metavar="DB,...",
    help="Signal-to-noise ratios over the active speech; `clean` adds no noise.",
)
@click.option(
    "--channel",
    metavar="NAME|FILE",
    help="Filter speech and noise: telephone, handset, muffled, or a file of FIR taps.",
)
@click.option(
    "--speed",
    "speeds",
    multiple=True,
    callback=options.factors,
    metavar="FACTOR,...",
    help="Speed perturbation: play each file faster by one of these, from 0.5 to 2. Label times then no longer hold.",
)
@click.option(
    "--warp",
    "warps",
    multiple=True,
    callback=options.factors,
    metavar="FACTOR,...",
    help="Vocal tract length perturbation (VTLP): scale each file's formants by one of these. Pitch and timing stay.",
)
@click.option(
    "--reverb",
    "rooms",
    multiple=True,
    metavar="FILE|none",
    help="A room's impulse response, as audio; may be repeated, and each file draws one.",
)
@click.option("--every-condition", is_flag=True, help="Copy every file into every condition, under DIR/CONDITION.")
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the audio and the lists.")
@options.seed
@options.jobs
def main(
    files: tuple[str, ...],
    configs: tuple[str, ...],
    script: str | None,
    noises: tuple[str, ...],
    snrs: list[float | None],
    channel: str | None,
    speeds: list[float],
    warps: list[float],
    rooms: tuple[str, ...],
    every_condition: bool,
    out_dir: str,
    seed: int,
    jobs: int | None,
) -> None:
    """Mix speech with noise at chosen signal-to-noise ratios.

    Each noise at each SNR is a condition, and each file draws one. DIR gets the noisy files, their
    sample-aligned clean twins, and the lists noisy.scp, clean.scp, pairs.scp and conditions.
    Speed, warp, reverberation and channel come before the noise, in that order, and the twins have them too.
    """
    if bool(noises) != any(snr is not None for snr in snrs):
        raise click.UsageError("--snr has no number for --noise" if noises else "name a noise recording with --noise")

    from hkutools.data.augment.add_noise import MixingPlan, add_noise, read_noises
    from hkutools.data.augment.channel import load_channel
    from hkutools.data.augment.perturb import Perturbations, read_impulse_response
    from hkutools.formats.audio.waveform import AudioSettings
    from hkutools.formats.lists.script import gather
    from hkutools.runtime.parallel.workers import Workers

    settings = AudioSettings.from_config(options.load_config(configs))
    sources = gather(files, script)
    taps = None if channel is None else load_channel(channel)
    responses = [None if room == "none" else read_impulse_response(room, settings) for room in rooms or ["none"]]
    plan = MixingPlan(
        noises=read_noises(noises, settings),
        snrs=snrs,
        folder=out_dir,
        channel=taps,
        every_condition=every_condition,
        seed=seed,
        settings=settings,
        perturbations=Perturbations(speeds, warps, responses),
    )
    add_noise(sources, plan, Workers(jobs))
