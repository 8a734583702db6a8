"""Pairs the recordings of a corpus folder with their transcripts, by name."""

import os
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.audio.folders import files_by_name, find_recordings

_PLAIN_TEXT = (".txt", ".lab")
_SUBTITLES = (".srt", ".vtt")


class Pair(NamedTuple):
    """The paths of a recording and its transcript. In a folder, `name` is their relative path with no extension."""

    name: str
    audio: str
    text: str


def find_pairs(audio_folder: str, text_folder: str) -> tuple[list[Pair], list[HkuError]]:
    """The recordings in a folder tree that have one transcript of their name, and an error for each of the others."""
    recordings, texts = find_recordings(audio_folder), files_by_name(text_folder, _PLAIN_TEXT + _SUBTITLES)
    pairs, errors = [], []
    for name, audio in recordings.items():
        found = texts.get(name, [])
        found = [path for path in found if path.lower().endswith(_PLAIN_TEXT)] or found
        if not found:
            expected = os.path.join(text_folder, name)
            errors.append(HkuError(f"it has no text; type its words into {expected}.txt", audio[0]))
        elif clashing := next((paths for paths in (audio, found) if len(paths) > 1), None):
            errors.append(HkuError(f"it has the same name as {clashing[1]}; rename or remove one", clashing[0]))
        else:
            pairs.append(Pair(name, audio[0], found[0]))
    for name in texts:
        if name not in recordings:
            log.warning("%s", located("no recording has its name, so it is left out", texts[name][0]))
    return pairs, errors
