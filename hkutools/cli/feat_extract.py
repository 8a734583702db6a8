"""feat-extract: audio or features in, TARGETKIND out."""

from __future__ import annotations

import click

from hkutools.cli import options
from hkutools.cli.base import command

REFUSED = {
    "-a": "the label level to cut by",
    "-i": "writing labels to an MLF",
    "-l": "writing label files",
    "-m": "a margin round labelled segments",
    "-n": "cutting by label number",
    "-t": "the width of trace lines",
    "-x": "cutting by label name",
    "-G": "the source label format",
    "-I": "loading labels",
    "-L": "the folder of label files",
    "-P": "the target label format",
    "-X": "the extension of label files",
}


@command("feat-extract", "feat-extract -C mfcc.cfg one.wav one.mfc\nfeat-extract -C mfcc.cfg -S pairs.scp", REFUSED)
@options.config
@click.option("-S", "--script", metavar="FILE", help="A list with a source and its target on each line.")
@click.option("-F", "--source-format", metavar="FORMAT", help="In place of SOURCEFORMAT.")
@click.option("-O", "--target-format", metavar="FORMAT", help="In place of TARGETFORMAT.")
@click.option("-s", "--start", type=options.Finite(0, 1e15), default=0, metavar="T", help="Start at T (100 ns units).")
@click.option(
    "-e", "--end", type=options.Finite(-1e15, 1e15), default=0, metavar="T", help="End at T; if negative, from the end."
)
@options.jobs
@options.scheduler
@click.argument("files", nargs=-1, metavar="[SOURCE [+ SOURCE]... TARGET]...")
def main(
    configs: tuple[str, ...],
    script: str | None,
    source_format: str | None,
    target_format: str | None,
    start: float,
    end: float,
    jobs: int | None,
    scheduler: str | None,
    files: tuple[str, ...],
) -> None:
    """Turn audio into features, or features into another kind (HTK's HCopy).

    The configuration gives TARGETKIND and the analysis; FRONTEND is HTK, PSF, ETSI_BASIC or
    ETSI_ADVANCED. Missing folders are made. A bad file is named, the rest are still converted,
    and the exit status is then 1.
    """
    from hkutools.errors import HkuError
    from hkutools.formats.script import group_copies, parse_source, read_copies
    from hkutools.frontend.reader import FeatureReader
    from hkutools.pipeline.extract import Extraction, extract

    if len(files) % 2 or not (files or script):
        raise click.UsageError("give a source and a target, or a list of them with -S")
    formats = {"SOURCEFORMAT": source_format, "TARGETFORMAT": target_format}
    config = options.load_config(configs)
    config = config.updated(**{key: name for key, name in formats.items() if name})
    copies = group_copies([parse_source(name) for name in files]) + (read_copies(script) if script else [])
    if not copies:
        raise HkuError("the script lists no files", script)
    extract(Extraction(FeatureReader(config), start, end), copies, options.make_workers(jobs, scheduler))
