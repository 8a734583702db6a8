"""Writing Praat's TextGrid format, in its long text form."""

from collections.abc import Iterable, Iterator, Mapping

from hkutools.formats.labels.timed_words import TimedWord


def textgrid_text(duration: float, tiers: Mapping[str, Iterable[TimedWord]]) -> str:
    """Format named interval tiers. A tier's labels must be in order, have a duration, and not overlap."""
    extent = ["xmin = 0", f"xmax = {_seconds(duration)}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, labels) in enumerate(tiers.items(), 1):
        intervals = list(_filled(labels, duration))
        header = ['class = "IntervalTier"', f"name = {_quoted(name)}", *extent, f"intervals: size = {len(intervals)}"]
        lines.append(f"    item [{number}]:")
        lines += [f"        {line}" for line in header]
        for count, interval in enumerate(intervals, 1):
            lines.append(f"        intervals [{count}]:")
            lines.append(f"            xmin = {_seconds(interval.start)}")
            lines.append(f"            xmax = {_seconds(interval.end)}")
            lines.append(f"            text = {_quoted(interval.text)}")
    # Praat ends most lines with a space, and some readers count on it.
    return "".join(f"{line} \n" if "=" in line and number > 1 else f"{line}\n" for number, line in enumerate(lines))


def _filled(labels: Iterable[TimedWord], duration: float) -> Iterator[TimedWord]:
    """Add empty intervals between the labels, since a tier must cover the whole recording."""
    reached = 0.0
    for label in labels:
        if label.start > reached:
            yield TimedWord("", reached, label.start)
        yield label
        reached = label.end
    if reached < duration:
        yield TimedWord("", reached, duration)


def _seconds(time: float) -> str:
    return f"{time:.7f}".rstrip("0").rstrip(".")


def _quoted(text: str) -> str:
    """Quote a label. A byte that is not UTF-8 is converted from Latin-1, or Praat would take the file for that."""
    valid = "".join(chr(ord(char) - 0xDC00) if "\udc80" <= char <= "\udcff" else char for char in text)
    return '"' + valid.replace('"', '""') + '"'
