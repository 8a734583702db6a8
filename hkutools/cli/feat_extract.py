"""feat-extract: audio or features in, TARGETKIND out."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options, speech
from hkutools.cli.base import SEPARATOR, RunOption, command
from hkutools.cli.trace import trace

if TYPE_CHECKING:
    from hkutools.formats.lists.script import Copy

_TIME = options.Finite(-1e15, 1e15)
_INTEGER = re.compile(r"[-+]?[0-9]{1,9}")


def _label_name(ctx: click.Context, param: click.Parameter, value: str | None) -> tuple[str, int] | None:
    if value is None:
        return None
    name, _, occurrence = value.partition(SEPARATOR)
    return name, options.COUNT.convert(int(occurrence or 1), param, ctx)


def _label_numbers(ctx: click.Context, param: click.Parameter, value: str | None) -> tuple[int, int] | None:
    if value is None:
        return None
    first, _, last = value.partition(SEPARATOR)
    if not _INTEGER.fullmatch(first):
        raise click.BadParameter(f"{first!r} is not the number of a label")
    return int(first), int(last or first)


def _with_optional_number(*names: str, **settings: Any) -> speech.Function:
    return click.option(*names, cls=RunOption, extra=1, accepts=lambda text, _: _INTEGER.fullmatch(text), **settings)


@command("feat-extract", "feat-extract -C mfcc.cfg one.wav one.mfc\nfeat-extract -C mfcc.cfg -S pairs.scp")
@options.config
@click.option("-S", "--script", metavar="FILE", help="A list with a source and its target on each line.")
@options.source_format
@click.option("-O", "--target-format", metavar="FORMAT", help="Format of the targets; overrides TARGETFORMAT.")
@click.option("-s", "--start", type=options.Finite(0, 1e15), default=0, metavar="T", help="Start at T (100 ns units).")
@click.option("-e", "--end", type=_TIME, default=0, metavar="T", help="End at T; if negative, from the end.")
@_with_optional_number(
    "-x", "--label", "name", callback=_label_name, metavar="NAME [N]", help="Copy only the Nth segment with this label."
)
@_with_optional_number(
    "-n",
    "--label-numbers",
    "numbers",
    callback=_label_numbers,
    metavar="I [J]",
    help="Copy only the Ith to the Jth label; -1 is the last.",
)
@click.option("-a", "--level", type=options.COUNT, default=1, metavar="N", help="The level of labels for -x and -n.")
@click.option("-m", "--margin", type=_TIME, default=0, metavar="T", help="Add a margin of T on each side.")
@speech.label_files
@click.option("-i", "--out-mlf", metavar="FILE", help="Write the targets' labels to this MLF.")
@click.option("-l", "--out-label-dir", metavar="DIR", help="Folder of the targets' labels.  [default: the target's]")
@click.option("-P", "--out-label-format", metavar="FORMAT", help="Format of the labels written; overrides TARGETLABEL.")
@click.option("-t", "--trace-width", type=options.COUNT, default=70, metavar="N", help="Wrap the lines of -T 1 here.")
@options.jobs
@options.scheduler
@click.argument("files", nargs=-1, metavar="[SOURCE [+ SOURCE]... TARGET]...")
def main(
    configs: tuple[str, ...],
    script: str | None,
    source_format: str | None,
    target_format: str | None,
    mlfs: tuple[str, ...],
    label_dir: str | None,
    label_ext: str,
    label_format: str | None,
    out_mlf: str | None,
    out_label_dir: str | None,
    out_label_format: str | None,
    trace_width: int,
    jobs: int | None,
    scheduler: str | None,
    files: tuple[str, ...],
    start: float,
    end: float,
    margin: float,
    name: tuple[str, int] | None,
    numbers: tuple[int, int] | None,
    level: int,
) -> None:
    """Turn audio into features, or features into another kind (HTK's HCopy).

    The configuration gives TARGETKIND and the analysis; FRONTEND names the front end, such as HTK, PSF, ETSI_BASIC
    or ETSI_ADVANCED. With any option for labels, each target also gets its sources' labels. Missing folders
    are made. A bad file is named, the rest are still converted, and the exit status is then 1.
    """
    if len(files) % 2 or not (files or script):
        raise click.UsageError("give a source and a target, or a list of them with -S")

    from hkutools.data.excerpt import Excerpt
    from hkutools.data.extraction import Extraction, extract
    from hkutools.errors import HkuError
    from hkutools.features.reader import FeatureReader
    from hkutools.formats.lists.script import group_copies, parse_source, read_copies

    excerpt = Excerpt(start, end, margin, name, numbers, level)
    if sum(map(bool, (excerpt.start or excerpt.end, excerpt.name, excerpt.numbers))) > 1:
        raise click.UsageError("choose the part to copy in one way: by -s and -e, by -x, or by -n")
    if excerpt.level > 1 and not (excerpt.name or excerpt.numbers):
        raise click.UsageError("-a needs -x or -n")
    formats = {"SOURCEFORMAT": source_format, "TARGETFORMAT": target_format}
    config = options.load_config(configs).updated(**{key: name for key, name in formats.items() if name})
    copies = group_copies([parse_source(name) for name in files]) + (read_copies(script) if script else [])
    if not copies:
        raise HkuError("the script lists no files", script)
    store = None
    wanted = (excerpt.name, excerpt.numbers, label_format, out_mlf, out_label_dir, out_label_format)
    if speech.labels_given() or any(wanted):
        from hkutools.formats.labels.dialects import LabelReading, LabelWriting
        from hkutools.formats.labels.store import LabelStore, output_name, write_transcripts

        of_labels = config.for_command("label-edit")  # only now do the labels' keys count
        store = LabelStore(mlfs, label_dir, label_ext, LabelReading.from_config(of_labels, label_format))
        writing = LabelWriting.from_config(of_labels, out_label_format)

    labels = extract(Extraction(FeatureReader(config), excerpt, store), copies, options.make_workers(jobs, scheduler))
    if store:
        names = [output_name(target.name, out_label_dir, label_ext) for _, target in copies]
        write_transcripts(zip(names, labels, strict=True), out_mlf, writing)
    for copy in copies:
        trace(_traced(copy, trace_width))


def _traced(copy: Copy, width: int) -> str:
    """The trace line `a + b -> c`, with a break after any word that goes past `width`."""
    sources, target = copy
    words = [word for source in sources for word in (source.name, "+")]
    words[-1:] = ["->", target.name]
    lines = [""]
    for word in words:
        if len(lines[-1]) > width:
            lines.append("")
        lines[-1] += f"{word} "
    return "\n    ".join(lines)
