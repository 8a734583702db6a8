"""Writing a corpus's features after compensation by its mapping."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.features import Features
from hkutools.runtime.files import is_stream, write_bytes
from hkutools.runtime.overwrite_guard import check_not_recording


def _save(reader: FeatureReader, batch: Batch, targets: Sequence[str]) -> None:
    for u, (frames, target) in enumerate(zip(batch.utterances(), targets, strict=True)):
        reader.save(target, Features(frames, batch.kind, batch.period_of(u)))


def export(corpus: Corpus, targets: Sequence[str]) -> None:
    """Write each utterance's compensated features to its target.

    Targets that are also sources are replaced only when all are made, so that no retry maps a file twice.
    """
    places = [target if is_stream(target) else _place(target) for target in targets]
    target, count = Counter(places).most_common(1)[0]
    if count > 1:
        raise HkuError(f"is the target of {count} sources; give each its own", target)
    read = {_place(source.path) for source in corpus.sources}
    aside = {place: _hidden(place, "mapped") for place in places if place in read and not is_stream(place)}
    for place in aside:
        check_not_recording(place)
    # While this file exists, every result is whole, and is either aside or in place.
    digest = hashlib.sha256(os.fsencode("\n".join(sorted(aside)))).hexdigest()[:16]
    marker = _hidden(min(aside, default=""), digest)
    if aside and os.path.exists(marker):
        log.warning("an earlier run had mapped these files when it stopped; putting its results in place")
    else:
        paths = [aside.get(place, target) for place, target in zip(places, targets, strict=True)]
        for _ in corpus.map_with(_save, corpus.reader, "mapping", paths):
            pass
    if aside:
        _put_in_place(aside, marker)


def _place(path: str) -> str:
    return path if "\0" in path else os.path.realpath(path)


def _hidden(path: str, suffix: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name}.{suffix}")


def _put_in_place(aside: dict[str, str], marker: str) -> None:
    write_bytes(marker, b"")
    try:
        for place, path in aside.items():
            if os.path.exists(path):
                os.replace(path, place)
        os.unlink(marker)
    except OSError as error:
        raise HkuError(f"cannot replace it: {error.strerror}; run the same command again", place) from None
