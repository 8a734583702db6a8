"""hku feat-warp: frequency-warped copies of a training set's features."""

import click

from hkutools.cli import options
from hkutools.cli.base import command


@command("feat-warp", "hku feat-warp -C mfcc.cfg -S pairs.scp --warps 0.92,1.08 --sessions utt2spk -M warped")
@options.config
@click.option("-S", "--script", required=True, metavar="FILE", help="feat-extract's list of recordings and targets.")
@click.option(
    "--warps",
    multiple=True,
    required=True,
    callback=options.factors,
    metavar="FACTOR,...",
    help="Make a copy with each of these as WARPFREQ, from 0.5 to 2.",
)
@click.option("--sessions", metavar="FILE", help="Each target's speaker or session, as in utt2spk.")
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the features and the lists.")
@options.jobs
@options.scheduler
def main(
    configs: tuple[str, ...],
    script: str,
    warps: list[float],
    sessions: str | None,
    out_dir: str,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Augment a training set by vocal tract length perturbation (VTLP), with the configuration of feat-extract."""
    from hkutools.errors import HkuError
    from hkutools.formats.lists.script import read_copies
    from hkutools.pipeline.warp_features import warp_features

    if not (copies := read_copies(script)):
        raise HkuError("the script lists no files", script)
    warp_features(copies, options.load_config(configs), warps, out_dir, sessions, options.make_workers(jobs, scheduler))
