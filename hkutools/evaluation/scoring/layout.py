"""Format scoring results as text. Users' scripts parse HResults' layout, so it is kept to the column."""

import os
import struct
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hkutools.errors import log
from hkutools.evaluation.scoring.results import UtteranceScore, by_speaker, confusions
from hkutools.evaluation.scoring.significance import Comparison, Interval
from hkutools.language.word_alignment import Counts, total

_NIST_RULE = f"    |{'-' * 61}|"
_NIST_COLUMNS = "|  Corr    Sub    Del    Ins    Err"
_FILES_NAMED = 5


@dataclass(frozen=True)
class ResultsLayout:
    """The sections and headings of HResults' report. `labels` orders the confusion matrix, and None leaves it out."""

    reference: str
    files: Sequence[str]
    sentence_name: str = "SENT"
    word_name: str = "WORD"
    per_file: bool = False
    alignments: bool = False
    nist: bool = False
    speaker_mask: str | None = None
    labels: Sequence[str] | None = None
    limit: int | None = None
    heading_letters: int = 5  # how many letters of each label head its column of the confusion matrix

    def lines(self, results: Sequence[UtteranceScore]) -> Iterator[str]:
        """Yield the lines of the report."""
        if self.per_file:
            if not self.nist:
                yield " Sentence Scores ".center(66, "-") + "-"
            yield from self._heading()
            yield from (
                [_NIST_RULE, f"    |      FILE       {_NIST_COLUMNS}         |"]
                if self.nist
                else [self._rule("File Results")]
            )
        for result in results:
            if self.per_file:
                yield from self._file(result)
            if self.alignments and result.counts.errors:
                yield from _aligned(result)
        if len(results) == self.limit:
            yield f"\n** HResults terminated after {self.limit} files **\n"
        if not self.per_file:
            yield from self._heading()
        speakers = by_speaker(results, self.speaker_mask) if self.speaker_mask is not None else None
        yield from self._nist_totals(results, speakers) if self.nist else self._totals(results, speakers)
        if self.labels is not None:
            yield self._rule("Confusion Matrix")
            yield from _matrix(results, self.labels, self.heading_letters)
        if not self.nist:
            yield "=" * self._width
        if speakers is not None and (failed := len(results) - sum(map(len, speakers.values()))):
            yield f"\n** Speaker Pattern '{self.speaker_mask}' Failed {failed} Times **\n"

    @property
    def _width(self) -> int:
        return 67 if self.speaker_mask is None or self.nist else 78

    def _rule(self, title: str, fill: str = "-") -> str:
        return f"{fill * ((self._width - 3 - len(title)) // 2)} {title} ".ljust(self._width, fill)

    def _heading(self) -> Iterator[str]:
        epoch = os.environ.get("SOURCE_DATE_EPOCH", "")
        date = time.asctime(time.gmtime(int(epoch))) if epoch.isdecimal() and len(epoch) < 12 else time.asctime()
        files = [("" if at else "Rec", file) for at, file in enumerate(self.files[:_FILES_NAMED])]
        named = [("Ref", self.reference), *files]
        if self.nist:
            yield f"    ,{'-' * 61}."
            yield f"    | {'HTK Results Analysis at ' + date:<59} |"
            yield from (f"    | {role:<3}: {_tail(name, 54):<54} |" for role, name in named)
        else:
            yield self._rule("HTK Results Analysis", "=")
            yield f"  Date: {date}"
            yield from (f"  {role:<4}: {_tail(name, 70)}" for role, name in named)

    def _file(self, result: UtteranceScore) -> Iterator[str]:
        name = result.name.rpartition("/")[2]
        if self.nist:
            yield _NIST_RULE
            yield f"    | {_tail(name, 15):>15} | {_nist_rates(result.counts)}        |"
        else:
            yield f"{name}:  {_rates(result.counts)}, N={result.counts.words:3d}]"

    def _totals(
        self, results: Sequence[UtteranceScore], speakers: dict[str, list[UtteranceScore]] | None
    ) -> Iterator[str]:
        if speakers is not None:
            yield self._rule("Speaker Results")
            yield "spkr: %Corr( %Acc )  [ Hits, Dels, Subs, Ins, #Words] %S.Corr [ #Sent ]"
            yield "-" * self._width
            for speaker, own in speakers.items():
                counts, right = _summed(own)
                sentences = f"{_percent(right, len(own)):6.2f} [N={len(own):3d}]"
                yield f"{_tail(speaker, 8)}: {_rates(counts)}, N={counts.words:4d}] {sentences}"
        counts, right = _summed(results)
        hits, substitutions, deletions, insertions = counts
        yield self._rule("Overall Results")
        yield (
            f"{self.sentence_name}: %Correct={_percent(right, len(results)):.2f}"
            f" [H={right}, S={len(results) - right}, N={len(results)}]"
        )
        yield (
            f"{self.word_name}: %Corr={_percent(hits, counts.words):.2f},"
            f" Acc={_percent(hits - insertions, counts.words):.2f}"
            f" [H={hits}, D={deletions}, S={substitutions}, I={insertions}, N={counts.words}]"
        )

    def _nist_totals(
        self, results: Sequence[UtteranceScore], speakers: dict[str, list[UtteranceScore]] | None
    ) -> Iterator[str]:
        if speakers is None:
            yield _NIST_RULE.replace("-", "=")
            yield f"    |           # Snt {_NIST_COLUMNS}  S. Err |"
            yield _NIST_RULE
        else:
            yield _NIST_RULE
            yield f"    |    SPKR | # Snt {_NIST_COLUMNS}  S. Err |"
            for speaker, own in speakers.items():
                yield _NIST_RULE
                yield _nist_row(speaker, own)
            yield _NIST_RULE.replace("-", "=")
        yield _nist_row("Sum/Avg", results)
        yield f"    `{'-' * 61}'"


def _percent(part: int, whole: int) -> float:
    """A percentage in single precision, which decides how HResults rounds a final 5. It is 0 if `whole` is."""
    return float(struct.unpack("f", struct.pack("f", 100 * part / whole))[0]) if whole else 0.0


def _summed(results: Sequence[UtteranceScore]) -> tuple[Counts, int]:
    """The counts, and the number of utterances without an error."""
    return total(result.counts for result in results), sum(not result.counts.errors for result in results)


def _tail(text: str, width: int) -> str:
    return text if len(text) <= width else ">" + text[1 - width :]


def _rates(counts: Counts) -> str:
    hits, substitutions, deletions, insertions = counts
    return (
        f"{_percent(hits, counts.words):6.2f}({_percent(hits - insertions, counts.words):6.2f})"
        f"  [H={hits:4d}, D={deletions:3d}, S={substitutions:3d}, I={insertions:3d}"
    )


def _nist_rates(counts: Counts) -> str:
    error = 100 - _percent(counts.hits - counts.insertions, counts.words) if counts.words else 0
    return " ".join(f"{rate:6.2f}" for rate in (*(_percent(count, counts.words) for count in counts), error))


def _nist_row(name: str, results: Sequence[UtteranceScore]) -> str:
    counts, right = _summed(results)
    wrong = _percent(len(results) - right, len(results))
    return f"    | {_tail(name, 7):>7} | {len(results):4d}  | {_nist_rates(counts)} {wrong:6.2f} |"


def _aligned(result: UtteranceScore) -> Iterator[str]:
    yield f"Aligned transcription: {result.reference_name} vs {result.name}"
    pairs = result.pairs
    widths = [max(len(word or "") for word in pair) + 1 for pair in pairs]
    for side, title in enumerate((" LAB: ", " REC: ")):
        yield title + "".join((pair[side] or "").ljust(width) for pair, width in zip(pairs, widths, strict=True))


def _matrix(results: Sequence[UtteranceScore], listed: Sequence[str], heading_letters: int) -> Iterator[str]:
    cells = confusions(results)
    reference_words, recognised = {word for word, _ in cells}, {word for _, word in cells}
    unlisted = sorted(word for word in (reference_words | recognised).difference(listed) if word is not None)
    if unlisted:
        log.warning("the label list lacks %s; they come last in the matrix", " ".join(unlisted))
    labels = list(dict.fromkeys([*listed, *unlisted]))
    columns = [label for label in labels if label in recognised]
    height = min(heading_letters, max(map(len, labels), default=1))
    for at in range(height):
        letters = "".join(f"  {label[at : at + 1]:1} " for label in columns)
        yield f"     {letters}{' Del [ %c / %e]' if at == height - 1 else ''}"
    words = sum(result.counts.words for result in results)
    for label in labels:
        if label in reference_words:
            row = Counter({column: cells[label, column] for column in columns})
            wrong = row.total() - row[label]
            rates = f" [{_percent(row[label], row.total()):4.1f}/{_percent(wrong, words):3.1f}]" if wrong else ""
            counts = "".join(f" {count:2d} " if count < 100 else f"{count:4d}" for count in row.values())
            yield f"{label[:4]:>4} {counts}{cells[label, None]:4d}{rates}"
    yield "Ins " + "".join(f"{cells[None, column]:4d}" for column in columns)


def describe_interval(interval: Interval) -> str:
    """Format a WER with its confidence interval."""
    return f"WER: {interval.value:.2f}, {_bounds(interval)}"


def describe_comparison(comparison: Comparison, other: str) -> str:
    """Format a paired comparison with the system called `other`."""
    difference = comparison.difference
    return (
        f"PAIRED: WER {comparison.first:.2f} against {comparison.second:.2f} for {other}\n"
        f"DIFFERENCE: {difference.value:+.2f}, {_bounds(difference)}, p={comparison.p_value:.2g}"
    )


def _bounds(interval: Interval) -> str:
    return f"{100 * interval.level:g}% interval {interval.low:.2f} to {interval.high:.2f} [N={interval.units}]"
