"""hku align's files: recordings paired with their texts, the results, and what the user is told of them."""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, located, log
from hkutools.formats.audio.folders import files_by_name, find_recordings
from hkutools.formats.labels.aligned_text import AlignedText
from hkutools.formats.labels.typed_text import read_typed
from hkutools.formats.lists.script import Source
from hkutools.recogniser.align.aligner import Aligner, checked_tokens
from hkutools.recogniser.align.doubts import MISMATCH, UNSPOKEN, UNTRANSCRIBED
from hkutools.recogniser.align.typed_text import Token
from hkutools.runtime.parallel.workers import Workers, available_cores

_TEXT = (".txt", ".lab")
_MOST_LISTED = 30  # words in a message
_MOST_QUOTED = 12
_CAUSES = {
    UNTRANSCRIBED: "there is sound for which the text has no words",
    UNSPOKEN: "these words were not found, and have no times",
    MISMATCH: "the sound fits these words badly",
}


class Pair(NamedTuple):
    """A recording and its text. In a folder, `name` is their path within it, without the extension."""

    name: str
    audio: str
    text: str


def find_pairs(audio_folder: str, text_folder: str) -> tuple[list[Pair], list[HkuError]]:
    """The recordings in a folder and below, each with the text of its name; and the errors of those with no pair."""
    recordings, texts = find_recordings(audio_folder), files_by_name(text_folder, _TEXT)
    pairs, errors = [], []
    for name, own in recordings.items():
        if name not in texts:
            errors.append(
                HkuError(f"it has no text; type its words into {os.path.join(text_folder, name)}.txt", own[0])
            )
        elif rivals := next((paths for paths in (own, texts[name]) if len(paths) > 1), None):
            errors.append(HkuError(f"it has the same name as {rivals[1]}; rename or remove one", rivals[0]))
        else:
            pairs.append(Pair(name, own[0], texts[name][0]))
    for name in texts:
        if name not in recordings:
            log.warning("%s", located("no recording has its name, so it is left out", texts[name][0]))
    return pairs, errors


def align_pairs(
    aligner: Aligner, pairs: Sequence[Pair], encoding: str | None, jobs: int | None
) -> Iterator[tuple[Pair, AlignedText | HkuError]]:
    """Each pair with its alignment, or with the reason why it has none. Those with a bad text come first."""
    ready = []
    for pair in pairs:
        try:
            ready.append((pair, checked_tokens(read_typed(pair.text, encoding), pair.text)))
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


def report(pair: Pair, aligned: AlignedText, obstacle: str | None) -> None:
    """Tell the user of the words that the dictionary lacks, and of each stretch that fits badly."""
    if aligned.guessed:
        guesses = _listed([f"{word} ({phones})" for word, phones in aligned.guessed.items()])
        log.info("%s", located(f"pronunciations were guessed, which --lexicon can correct: {guesses}", pair.text))
    if aligned.unknown:
        remedy = "give their phones with --lexicon" + (f" ({obstacle})" if obstacle else "")
        log.warning("%s", located(f"aligned as <unk>: {_listed(aligned.unknown)}; {remedy}", pair.text))
    for doubt in aligned.doubts:
        words = doubt.text.split()
        if len(words) > _MOST_QUOTED:
            words[_MOST_QUOTED // 2 : -_MOST_QUOTED // 2] = ["..."]
        quoted = f": {' '.join(words)}" if words else ""
        problem = f"from {doubt.start:.2f} to {doubt.end:.2f} s, {_CAUSES[doubt.cause]}{quoted}"
        log.warning("%s", located(problem, pair.text, doubt.line))


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more, which JSON lists" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
