"""The alignment stage: forced alignment of recordings with their transcripts, in parallel."""

from collections.abc import Iterator, Sequence

from hkutools.errors import HkuError, UsageError
from hkutools.formats.labels.aligned_text import AlignedText
from hkutools.formats.labels.typed_text import read_typed
from hkutools.formats.lists.script import Source
from hkutools.language.normalisation.tokens import Token
from hkutools.recogniser.align.aligner import Aligner
from hkutools.recogniser.align.pairs import Pair
from hkutools.runtime.parallel.workers import Workers, available_cores


def align_pairs(
    aligner: Aligner, pairs: Sequence[Pair], encoding: str | None, jobs: int | None
) -> Iterator[tuple[Pair, AlignedText | HkuError]]:
    """Yield each pair with its alignment, or with the error that prevented it. Unreadable transcripts come first."""
    ready = []
    for pair in pairs:
        try:
            ready.append((pair, aligner.tokenise(read_typed(pair.text, encoding), pair.text)))
        except HkuError as error:
            yield pair, error
    if not ready:
        return
    aligner.prepare(token for _, words in ready for token in words)
    # A few recordings share the cores best one after another, and many side by side.
    side_by_side = len(ready) >= 2 * (jobs or available_cores())
    workers, inner_jobs = (Workers(jobs), 1) if side_by_side else (Workers(1), jobs)
    results = workers.map(_align_pair, (aligner, inner_jobs), ready, "recordings")
    yield from zip((pair for pair, _ in ready), results, strict=True)


def _align_pair(shared: tuple[Aligner, int | None], task: tuple[Pair, list[Token]]) -> AlignedText | HkuError:
    aligner, jobs = shared
    pair, words = task
    try:
        return aligner.align_source(Source(pair.audio, pair.audio), words, jobs)
    except UsageError:
        raise
    except HkuError as error:
        return error
