"""The text header of a NIST SPHERE file."""

import re
from typing import NamedTuple

from hkutools.formats.file_slices import Contents

_USUAL_SIZE = 1024
_LONGEST_HEADER = 1 << 16


class SphereHeader(NamedTuple):
    """The fields of a SPHERE header that locate its samples."""

    size: int  # the header's length in bytes
    samples: int | None  # in each channel
    rate: int  # in Hz
    channels: int
    sample_bytes: int
    coding: str  # such as "pcm" or "ulaw,embedded-shorten-v2.00"

    @property
    def compression(self) -> str | None:
        """The name of the program that compressed the samples, if one did."""
        found = re.search(r"shorten|shortpack|wavpack", self.coding)
        return found[0] if found else None

    @property
    def end(self) -> int | None:
        """The position after the last sample, if the header tells it."""
        if self.compression or not self.samples or not self.sample_bytes:
            return None
        return self.size + self.samples * self.channels * self.sample_bytes


def sphere_header(data: Contents) -> SphereHeader:
    """Parse the header. The decoder is left to refuse a damaged one."""
    declared = re.match(rb"NIST_1A\s+(\d{1,7})\s", bytes(data[:24]))
    size = int(declared[1]) if declared else _USUAL_SIZE
    text = bytes(data[: min(size, _LONGEST_HEADER)]).partition(b"end_head")[0].decode("latin-1")
    fields = dict(re.findall(r"^(\w+) -\w+ (.*?)\s*$", text, re.MULTILINE))

    def number(name: str) -> int | None:
        found = re.fullmatch(r"([0-9]{1,18})(?:\.[0-9]*)?", fields.get(name, ""))
        return int(found[1]) if found else None

    coding = fields.get("sample_coding", "pcm")
    if "shortpack" in fields.get("sample_byte_format", ""):
        coding += ",shortpack"
    rate = number("sample_rate") or 1
    width = number("sample_n_bytes") or (1 if "law" in coding else 0)
    return SphereHeader(size, number("sample_count"), rate, number("channel_count") or 1, width, coding)
