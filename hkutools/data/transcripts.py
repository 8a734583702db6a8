"""Loads and checks every utterance's transcript before training starts, and reports the utterances that are skipped."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lists.script import Source
from hkutools.formats.text import unicode_forms
from hkutools.model.hmmset import HmmSet

_MOST_MISSING = 20
_MOST_SUGGESTED = 200  # near matches are slow to find in a large dictionary


def known_spelling(name: str, known: Collection[str]) -> str:
    """The known name that differs only in how its accents are stored, or failing that `name` itself."""
    return next(filter(known.__contains__, unicode_forms(name)), name)


def checked_transcripts(
    sources: Sequence[Source], store: LabelStore, known: Collection[str], where: str
) -> list[list[str]]:
    """The labels of each transcript. All OOV labels, those not in `known`, are reported at once.

    `where` names the dictionary or model list that `known` came from.
    """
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
        transcripts[-1] = [known_spelling(name, known) for name in transcripts[-1]]
        transcript = store.find(source.name)
        for label in transcript.labels:
            if known_spelling(label.name, known) not in known:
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


def warn_of_empty(sources: Sequence[Source], store: LabelStore, transcripts: Sequence[Sequence[str]]) -> None:
    """Warn of each transcript that has no labels, as it cannot be aligned with any speech."""
    for source, names in zip(sources, transcripts, strict=True):
        if not names:
            found = store.find(source.name)
            problem = f"the transcript of {source.name} is empty, so it is skipped; add its labels"
            log.warning("%s", located(problem, found.path, found.line))


def model_sequences(sources: Sequence[Source], store: LabelStore, hmms: HmmSet) -> list[Ints]:
    """Each utterance's transcript as a sequence of indices into `hmms.hmms`. Training calls this a chain."""
    transcripts = checked_transcripts(sources, store, hmms.logical, "the model list")
    warn_of_empty(sources, store, transcripts)
    return [np.array([hmms.logical[name] for name in names], np.int64) for names in transcripts]


def report_skipped(names: Iterable[str], total: int, remedy: str, empty: int = 0) -> None:
    """Name and count the utterances that could not be aligned. It is an error if that is all of them.

    `empty` counts further ones, which `warn_of_empty` has named.
    """
    skipped = list(names)
    for name in skipped:
        log.warning("%s: no path through the models; skipped", name)
    if empty:
        remedy = f"fill in the empty transcripts ({empty})" + (f"; for the rest, {remedy}" if skipped else "")
    if len(skipped) + empty == total:
        raise HkuError(f"none of the {total} utterances has a path, so nothing was written; {remedy}")
    if skipped or empty:
        log.warning("skipped %d of %d utterances; %s", len(skipped) + empty, total, remedy)
