"""feat-list: show a file of audio or features."""

import click

from hkutools.cli import options
from hkutools.cli.base import command

REFUSED = {"-d": "showing VQ symbols", "-p": "playing the audio"}
INDEX = click.IntRange(min=0)


@command("feat-list", "feat-list -h -e 2 one.mfc\nfeat-list -C train.cfg -r one.mfc > one.txt", REFUSED)
@options.config
@options.script
@click.option("-F", "--source-format", metavar="FORMAT", help="File format; overrides SOURCEFORMAT.")
@click.option("-h", "--source-header", is_flag=True, help="Print the header of the file as it is stored.")
@click.option("-t", "--target-header", is_flag=True, help="Print the header after conversion to TARGETKIND.")
@click.option("-o", "--structure", is_flag=True, help="Print the name of each feature.")
@click.option("-z", "--no-values", is_flag=True, help="Leave the values out.")
@click.option("-r", "--raw", is_flag=True, help="Print only the values, one frame on each line.")
@click.option("-s", "--start", type=INDEX, default=0, metavar="N", help="First frame or sample, from 0.")
@click.option("-e", "--end", type=INDEX, metavar="N", help="Last frame or sample.")
@click.option(
    "-i",
    "--per-line",
    type=click.IntRange(1, 10000),
    default=10,
    show_default=True,
    metavar="N",
    help="Values per line.",
)
@click.option("-n", "--streams", type=int, default=1, metavar="1", help="Number of streams; only 1 is supported.")
@click.argument("files", nargs=-1)
def main(
    configs: tuple[str, ...],
    script: str | None,
    source_format: str | None,
    source_header: bool,
    target_header: bool,
    structure: bool,
    no_values: bool,
    raw: bool,
    start: int,
    end: int | None,
    per_line: int,
    streams: int,
    files: tuple[str, ...],
) -> None:
    """Show the header and values of audio or feature files (HTK's HList).

    With a configuration, the values are those of TARGETKIND, as every other command would load them.
    """
    from hkutools.features.listing import Listing
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline.list_features import list_features

    if streams != 1:
        raise click.UsageError("-n (several streams) is not supported")
    config = options.load_config(configs)
    config = config.updated(SOURCEFORMAT=source_format) if source_format else config
    listing = Listing(source_header, target_header, structure, not no_values, raw, start, end, per_line)
    for line in list_features(gather(files, script), config, listing):
        print(line)
