"""The part of a source that feat-extract copies, chosen by times or by labels, and the labels that go with it."""

from dataclasses import dataclass

from hkutools.errors import HkuError, UsageError, did_you_mean
from hkutools.formats.labels.transcript import Label, Transcript


@dataclass(frozen=True)
class Excerpt:
    """HCopy's -s, -e, -m, -x, -n and -a. Times are in units of 100 ns, and labels count from 1."""

    start: float = 0.0
    end: float = 0.0  # 0 or less counts back from the end
    margin: float = 0.0
    name: tuple[str, int] | None = None  # a label, and which of its occurrences
    numbers: tuple[int, int] | None = None  # the first and last label; -1 is the last of all
    level: int = 1

    def __post_init__(self) -> None:
        if sum(map(bool, (self.start or self.end, self.name, self.numbers))) > 1:
            raise UsageError("choose the part to copy in one way: by -s and -e, by -x, or by -n")
        if self.level > 1 and not (self.name or self.numbers):
            raise UsageError("-a needs -x or -n")

    @property
    def is_whole(self) -> bool:
        """Whether nothing is cut off."""
        return not (self.start or self.end or self.margin or self.name or self.numbers)

    def times(self, length: float, transcript: Transcript | None) -> tuple[float, float]:
        """Where the excerpt of a source that lasts `length` starts and ends."""
        start, end = self.start, self.end
        if transcript and (self.name or self.numbers):
            start, end = self._labelled(transcript)
        elif end == 0:
            end = length - 2 * self.margin  # as in HCopy, a margin then shortens it
        elif end < 0:
            end += length
        return max(start - self.margin, 0), min(end + self.margin, length)

    def _labelled(self, transcript: Transcript) -> tuple[float, float]:
        from hkutools.formats.labels.dialects import depth, only_level  # late, as most runs have no labels

        place = transcript.path, transcript.line
        if self.level > depth(transcript.labels):
            raise HkuError(f"-a asks for level {self.level}, but the labels have {depth(transcript.labels)}", *place)
        labels = only_level(transcript.labels, self.level)
        if self.name:
            name, occurrence = self.name
            found = [label for label in labels if label.name == name]
            if len(found) < occurrence:
                hint = "" if found else did_you_mean(name, transcript.names)
                raise HkuError(f"-x asks for {name} number {occurrence}, but there are {len(found)}{hint}", *place)
            first = last = found[occurrence - 1]
        else:
            assert self.numbers
            low, high = (number if number >= 0 else len(labels) + 1 + number for number in self.numbers)
            if not 1 <= low <= high <= len(labels):
                raise HkuError(f"-n asks for the labels {low} to {high}, but there are {len(labels)}", *place)
            first, last = labels[low - 1], labels[high - 1]
        if first.start is None or last.end is None:
            raise HkuError(f"cutting by labels needs times, but {last.name} has none", transcript.path, last.line)
        return first.start, last.end


def labels_between(labels: list[Label], start: float, end: float, slack: float) -> list[Label]:
    """The labels that lie within an excerpt, give or take `slack`, timed from its start."""
    kept = [
        label
        for label in labels
        if (label.start is None or label.start >= start - slack) and (label.end is None or label.end <= end + slack)
    ]
    return shifted(kept, -start)


def shifted(labels: list[Label], offset: float) -> list[Label]:
    """The labels with `offset` added to their times."""

    def moved(time: int | None) -> int | None:
        return None if time is None else max(round(time + offset), 0)

    return [label._replace(start=moved(label.start), end=moved(label.end)) for label in labels]
