"""Save a corpus's features as they come out of its mapping."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from hkutools.corpus.stream import Batch, Corpus
from hkutools.errors import HkuError
from hkutools.formats.features import Features
from hkutools.frontend.reader import FeatureReader


def _save(reader: FeatureReader, batch: Batch) -> None:
    for frames, target in zip(batch.utterances(), batch.notes, strict=True):
        reader.save(target, Features(frames, batch.kind, batch.period))


def export(corpus: Corpus, targets: Sequence[str]) -> None:
    target, count = Counter(targets).most_common(1)[0]
    if count > 1:
        raise HkuError(f"is the target of {count} sources; give each its own", target)
    for _ in corpus.map(_save, corpus.reader, "mapping", targets):
        pass
