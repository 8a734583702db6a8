"""hku report: one HTML page about the results of recipes."""

import gc
from pathlib import Path

import click

from hkutools.cli.base import command
from hkutools.errors import log


@command("report", "hku report work/svm work/splice -o both.html\nhku report work/svm --plot snr -o snr.png")
@click.argument("works", nargs=-1, required=True, type=Path, metavar="WORK...")
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="Where to write.  [default: the first WORK/report.html]"
)
@click.option("--tables-only", is_flag=True, help="Leave out the plots, which need matplotlib.")
@click.option("--plots-if-possible", is_flag=True, help="Without matplotlib, warn and leave the plots out.")
@click.option(
    "--plot",
    type=click.Choice(["snr", "likelihood", "mce"]),
    help="Write this plot alone, to the .png or .svg file of -o.",
)
def main(
    works: tuple[Path, ...], output: Path | None, tables_only: bool, plots_if_possible: bool, plot: str | None
) -> None:
    """Write one self-contained HTML page about the results in the WORK folders of recipes."""
    output = output or works[0] / "report.html"
    form = output.suffix.lower()[1:]
    if bool(plot) + tables_only + plots_if_possible > 1:
        raise click.UsageError("give only one of --plot, --tables-only and --plots-if-possible")
    if bool(plot) != (form in ("png", "svg")):
        raise click.UsageError("--plot goes with -o FILE.png or -o FILE.svg, and they with it")

    from hkutools.evaluation.report.page import Report
    from hkutools.evaluation.report.plots import has_matplotlib
    from hkutools.runtime.extras import install_advice
    from hkutools.runtime.files import write_bytes

    if plots_if_possible and not has_matplotlib():
        log.warning("the plots are left out, as they need matplotlib; %s", install_advice("report"))
        tables_only = True
    gc.disable()  # looking for cycles among millions of labels takes a quarter of the time
    try:
        report = Report(works)
        write_bytes(output, report.plot(plot, form) if plot else report.page(not tables_only).encode())
    finally:
        gc.enable()
