"""The bytes that start each audio or video container. The audio readers and the overwrite guard share this table."""

import re

ASF_HEADER = bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c")

# Each container goes by the name of FFmpeg's demuxer. The first pattern that matches counts.
MAGIC_NUMBERS = {
    "avi": rb"RIFF....AVI ",
    "wav": rb"RIFF|RIFX|RF64|BW64",
    "nistsphere": rb"NIST_1A",
    "flac": rb"fLaC",
    "ogg": rb"OggS",
    "aiff": rb"FORM",
    "au": rb"\.snd",
    "w64": rb"riff",
    "caf": rb"caff",
    "mov": rb"....(?:ftyp|styp|moov|mdat)|\0\0..(?:wide|free|skip)",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "asf": re.escape(ASF_HEADER),
    "amr": rb"#!AMR",
    "flv": rb"FLV\x01",
    "mpeg": rb"\0\0\x01\xba[\x21-\x7f]....[^\0]",
    "wv": rb"wvpk",
    "ape": rb"MAC .[\x0e\x0f]",
    "tta": rb"TTA1",
    "shn": rb"ajkg[\0-\x03]",
    "rm": rb"\.RMF\0\0",
    "dss": rb"\x02dss",
}
# A transport stream's packets have 188 bytes, and camcorders put 4 more before each. The first one holds a table.
TRANSPORT_STREAM = rb"G[\x40-\x5f].[\x10-\x3f].{184}(?:G.{187}){3}|....G[\x40-\x5f].[\x10-\x3f].{184}(?:....G.{187}){3}"


def first_match(patterns: dict[str, bytes], head: bytes) -> str | None:
    """The name of the first pattern that matches at the start of `head`. The patterns have no capturing groups."""
    found = re.match(b"(%s)" % b")|(".join(patterns.values()), head, re.DOTALL)
    return list(patterns)[(found.lastindex or 1) - 1] if found else None
