"""Format scoring results as JSON."""

import json
from collections.abc import Sequence
from typing import Any

from hkutools.evaluation.scoring.results import UtteranceScore, by_speaker, confusions
from hkutools.evaluation.scoring.significance import Comparison, Interval
from hkutools.language.word_alignment import Counts, total

FORMAT = "hku-score"
VERSION = 1


def to_json(
    results: Sequence[UtteranceScore],
    speaker_mask: str | None = None,
    alignments: bool = False,
    interval: Interval | None = None,
    comparison: Comparison | None = None,
) -> str:
    """The results as one JSON object, whose keys the notes of `score` describe."""
    summary: dict[str, Any] = {"format": FORMAT, "version": VERSION, **_totals(results)}
    if interval is not None:
        summary["interval"] = interval._asdict()
    if comparison is not None:
        summary["comparison"] = comparison._asdict() | {"difference": comparison.difference._asdict()}
    if speaker_mask is not None:
        summary["speakers"] = {name: _totals(own) for name, own in by_speaker(results, speaker_mask).items()}
    summary["confusions"] = [
        {"reference": reference, "recognised": hypothesis, "count": count}
        for (reference, hypothesis), count in confusions(results).most_common()
    ]
    summary["utterances"] = [
        {"name": result.name, **_counts(result.counts), **({"alignment": result.pairs} if alignments else {})}
        for result in results
    ]
    return json.dumps(summary)


def _totals(results: Sequence[UtteranceScore]) -> dict[str, Any]:
    counts = total(result.counts for result in results)
    wrong = sum(bool(result.counts.errors) for result in results)
    return {"sentences": len(results), "sentence_errors": wrong, **_counts(counts), "wer": counts.wer}


def _counts(counts: Counts) -> dict[str, int]:
    hits, substitutions, deletions, insertions = counts
    return {"words": counts.words, "hits": hits, "sub": substitutions, "del": deletions, "ins": insertions}
