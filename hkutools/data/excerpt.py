"""A segment of a recording or feature file, chosen by times or by labels as in HCopy, and the labels within it."""

from dataclasses import dataclass

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.labels.transcript import Label, Transcript


@dataclass(frozen=True)
class Excerpt:
    """A segment, chosen by `start` and `end`, by `name` or by `numbers`. Times are in 100 ns; labels count from 1."""

    start: float = 0.0
    end: float = 0.0  # 0 or less counts back from the end
    margin: float = 0.0
    name: tuple[str, int] | None = None  # a label, and which of its occurrences
    numbers: tuple[int, int] | None = None  # the first and last label; -1 is the last of all
    level: int = 1

    @property
    def is_whole(self) -> bool:
        """Whether nothing is cut off."""
        return not (self.start or self.end or self.margin or self.name or self.numbers)

    def times(self, length: float, transcript: Transcript | None) -> tuple[float, float]:
        """The segment's start and end in a source that lasts `length`."""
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
            raise HkuError(f"there is no level {self.level}; the labels have {depth(transcript.labels)}", *place)
        labels = only_level(transcript.labels, self.level)
        if self.name:
            name, occurrence = self.name
            found = [label for label in labels if label.name == name]
            if len(found) < occurrence:
                hint = "" if found else did_you_mean(name, transcript.names)
                raise HkuError(f"cannot cut out {name} number {occurrence}, as there are {len(found)}{hint}", *place)
            first = last = found[occurrence - 1]
        else:
            assert self.numbers
            low, high = (number if number >= 0 else len(labels) + 1 + number for number in self.numbers)
            if not 1 <= low <= high <= len(labels):
                raise HkuError(f"cannot cut out the labels {low} to {high}, as there are {len(labels)}", *place)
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
