"""Kaldi data folders: wav.scp and text, and optionally segments and utt2spk."""

import os
import re
from dataclasses import replace

from hkutools.errors import HkuError
from hkutools.formats.lists.listing import Listed, find_audio, parse_span
from hkutools.formats.text import read_lines, split_words


def read_kaldi(folder: str) -> list[Listed]:
    """Read a Kaldi data folder's utterances, in the order of its `text`."""
    wav_scp, text, segments, utt2spk = (os.path.join(folder, n) for n in ("wav.scp", "text", "segments", "utt2spk"))
    # Kaldi's paths are relative to its recipe, which by custom is two folders up.
    roots = ["", folder, os.path.join(folder, os.pardir, os.pardir)]
    recordings = {key: _audio(value, roots, wav_scp, line) for key, (line, value) in _read_map(wav_scp).items()}
    spans = {key: Listed(key, path, ()) for key, path in recordings.items()}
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
        utterances.append(replace(spans[key], name=key, words=split_words(words), speaker=speaker))
    return utterances


def _read_map(path: str) -> dict[str, tuple[int, str]]:
    """Map each line's first field to the line's number and the rest of its text."""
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


def _segment(value: str, recordings: dict[str, str], path: str, line: int) -> Listed:
    """The audio of a line of `segments`, as an utterance with no name or words yet."""
    fields = value.split()
    if len(fields) not in (3, 4):
        raise HkuError(f"expected UTTERANCE RECORDING START END [CHANNEL], found {len(fields) + 1} fields", path, line)
    recording, first, last, *channel = fields
    if recording not in recordings:
        raise HkuError(f"the recording {recording} is not in wav.scp", path, line)
    if channel and not re.fullmatch("[0-9]{1,3}", channel[0]):
        raise HkuError(f"expected a channel, 0 for left or 1 for right, found {channel[0]}", path, line)
    start, end = parse_span(first, last, path, line)
    return Listed("", recordings[recording], (), start=start, end=end, channel=int(channel[0]) if channel else None)
