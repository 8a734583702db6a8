"""Every utterance's transcript, checked before any work starts; and the count of those skipped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.labels import LabelStore
from hkutools.formats.script import Source
from hkutools.model.hmmset import HmmSet

_MOST_MISSING = 20
_MOST_SUGGESTED = 200  # near matches are slow to find in a large dictionary


def checked_transcripts(
    sources: Sequence[Source], store: LabelStore, known: Collection[str], where: str
) -> list[list[str]]:
    """The names in each transcript. All that are not `known`, that is in `where`, are reported at once."""
    transcripts, missing = [], []
    unknown: dict[str, tuple[str, int]] = {}
    uses: Counter[str] = Counter()
    for source in sources:
        try:
            transcripts.append(store.names(source.name))
        except HkuError as error:
            missing.append(str(error))
            continue
        if all(map(known.__contains__, transcripts[-1])):
            continue
        transcript = store.find(source.name)
        for label in transcript.labels:
            if label.name not in known:
                unknown.setdefault(label.name, (transcript.path, label.line))
                uses[label.name] += 1
    problems = missing[:_MOST_MISSING]
    if len(missing) > _MOST_MISSING:
        problems.append(f"{len(missing) - _MOST_MISSING} more utterances have no usable transcript")
    for rank, (name, place) in enumerate(unknown.items()):
        near = did_you_mean(name, known) if rank < _MOST_SUGGESTED else ""
        count = f", here and {uses[name] - 1} more times" if uses[name] > 1 else ""
        problems.append(located(f"{name} is not in {where}{near}; add it there or correct the label{count}", *place))
    if problems:
        raise HkuError("\n".join(problems))
    return transcripts


def model_chains(sources: Sequence[Source], store: LabelStore, hmms: HmmSet) -> list[Ints]:
    """Each utterance's transcript as indices of `hmms.hmms`."""
    transcripts = checked_transcripts(sources, store, hmms.logical, "the model list")
    return [np.array([hmms.logical[name] for name in names], np.int64) for names in transcripts]


def report_skipped(names: Iterable[str], total: int, remedy: str) -> None:
    """Name and count the utterances that had no path. It is an error if that is all of them."""
    skipped = list(names)
    for name in skipped:
        log.warning("%s: no path through the models; skipped", name)
    if len(skipped) == total:
        raise HkuError(f"none of the {total} utterances has a path, so nothing was written; {remedy}")
    if skipped:
        log.warning("skipped %d of %d utterances; %s", len(skipped), total, remedy)
