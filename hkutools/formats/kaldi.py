"""Kaldi data folders: wav.scp and text, and optionally segments and utt2spk."""

from __future__ import annotations

import os
import re

from hkutools.errors import HkuError
from hkutools.formats.listing import Listed, find_audio, parse_span
from hkutools.formats.text import read_lines


def read_kaldi(folder: str) -> list[Listed]:
    wav_scp, text, segments, utt2spk = (os.path.join(folder, n) for n in ("wav.scp", "text", "segments", "utt2spk"))
    # Kaldi's paths are relative to its recipe, which by custom is two folders up.
    roots = ["", folder, os.path.join(folder, os.pardir, os.pardir)]
    recordings = {key: _audio(value, roots, wav_scp, line) for key, (line, value) in _read_map(wav_scp).items()}
    spans: dict[str, tuple[str, float, float | None]] = {key: (path, 0.0, None) for key, path in recordings.items()}
    if os.path.exists(segments):
        spans = {key: _segment(value, recordings, segments, line) for key, (line, value) in _read_map(segments).items()}
    transcripts = _read_map(text)
    speakers = _read_map(utt2spk) if os.path.exists(utt2spk) else {}
    if missing := sorted(spans.keys() - transcripts.keys()):
        raise HkuError(f"no transcript for {missing[0]} ({len(missing)} in all); add it, or remove its audio", text)
    utterances = []
    for key, (line, words) in transcripts.items():
        if key not in spans:
            raise HkuError(f"{key} is not in {segments if os.path.exists(segments) else wav_scp}", text, line)
        speaker = speakers.get(key, (0, None))[1]
        if speakers and not speaker:
            raise HkuError(f"no speaker for {key}; add one", utt2spk)
        audio, start, end = spans[key]
        utterances.append(Listed(key, audio, words.split(), speaker, start=start, end=end))
    return utterances


def _read_map(path: str) -> dict[str, tuple[int, str]]:
    """Each line's key, with the line's number and the rest of it."""
    entries: dict[str, tuple[int, str]] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(None, 1) or [""]
        if key in entries:
            raise HkuError(f"{key} is also on line {entries[key][0]}; remove one of them", path, number)
        if key:
            entries[key] = number, "".join(rest).strip()
    if not entries:
        raise HkuError("the file is empty", path)
    return entries


def _audio(value: str, roots: list[str], path: str, line: int) -> str:
    if value.endswith("|") or value.startswith("|"):
        raise HkuError("a piped command is never run; convert the audio to files and list those", path, line)
    if found := find_audio(value, roots) or find_audio(value.strip("\"'"), roots):
        return found
    if re.search(r":\d+$", value):
        raise HkuError("audio inside an archive is not supported; copy it out with Kaldi's wav-copy", path, line)
    raise HkuError(f"no audio file {value!r}; give its absolute path", path, line)


def _segment(value: str, recordings: dict[str, str], path: str, line: int) -> tuple[str, float, float | None]:
    fields = value.split()
    if len(fields) != 3:
        raise HkuError(f"expected UTTERANCE RECORDING START END, found {len(fields) + 1} fields", path, line)
    if fields[0] not in recordings:
        raise HkuError(f"the recording {fields[0]} is not in wav.scp", path, line)
    return recordings[fields[0]], *parse_span(fields[1], fields[2], path, line)
