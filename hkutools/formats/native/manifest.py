"""A recogniser's manifest, recogniser.json: each file's role and checksum, and the search's weights and beams."""

import dataclasses
import json
import re
import typing
from dataclasses import dataclass, field
from typing import Any

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.text import decode_text

NAME = "recogniser.json"
FORMAT = "hkutools recogniser"
VERSION = 2  # version 2 added acoustic_scale and front_end_files
MAX_BYTES = 2**20
MIN_ACOUSTIC_SCALE = 1e-3

# No folder, drive or leading dot, so that a name means a file beside the manifest on every system.
_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_LARGEST = 1e15
_VERSION_1_KEY = "BOTTLENECK"  # the only file of a front end in version 1, where it has a field of its own
_EXPECTED = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}


def _within(low: float, high: float = _LARGEST, default: Any = dataclasses.MISSING) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Checksum:
    """A file's size and SHA-256 digest."""

    bytes: int = _within(0)
    sha256: str = ""


@dataclass(frozen=True)
class Widths:
    """A beam, widened by `step` up to `limit` where no path survives. 0 is no beam."""

    width: float = _within(0, default=0.0)
    step: float = _within(0, default=0.0)
    limit: float = _within(0, default=0.0)


@dataclass(frozen=True)
class SearchEntry:
    """The weights and the pruning of a search."""

    grammar_scale: float = 1.0
    penalty: float = 0.0
    pronunciation_scale: float = 1.0
    beam: Widths = Widths()
    word_beam: float = _within(0, default=0.0)
    max_models: int = _within(0, 10**9, default=0)


@dataclass(frozen=True)
class SystemEntry:
    """The files of one acoustic model, and the settings of its search."""

    config: str
    models: str
    list: str
    mapping: str | None = None
    trees: str | None = None
    search: SearchEntry = SearchEntry()

    @property
    def names(self) -> tuple[str | None, ...]:
        """The names of its files."""
        return self.config, self.models, self.list, self.mapping, self.trees


@dataclass(frozen=True)
class SpeakerEntry:
    """One CMLLR transform for each speaker, fitted to the phones of a first pass."""

    iterations: int = _within(1, 100)
    beam: Widths = Widths()


@dataclass(frozen=True)
class OnlineEntry:
    """Settings for adapting the feature mapping to each utterance."""

    passes: int = _within(1, 100)
    prior: float = _within(0)
    offset: bool = False


@dataclass(frozen=True)
class VtsEntry:
    """Settings for VTS compensation of the models to each utterance's noise."""

    passes: int = _within(0, 100)
    exponent: float = _within(0.1, 2)


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """The contents of recogniser.json. The fields have the names that they have in the file."""

    description: str = ""
    sample_rate: int = _within(1000, 768000)
    coding: str  # the configuration that turns audio into stored features
    front_end_files: dict[str, str] = field(default_factory=dict)  # maps a configuration key to the file that it names
    acoustic_scale: float | None = _within(MIN_ACOUSTIC_SCALE, 1 / MIN_ACOUSTIC_SCALE, default=None)
    dictionary: str
    network: str | None = None
    lm: str | None = None
    pauses: tuple[str, ...] = ()  # words that are no speech
    system: SystemEntry
    first_pass: SystemEntry | None = None
    speaker_transform: SpeakerEntry | None = None
    online_mapping: OnlineEntry | None = None
    vts: VtsEntry | None = None
    kernel: str | None = None
    files: dict[str, Checksum] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of all the files that have a role."""
        names = [self.coding, self.dictionary, self.network, self.lm, self.kernel, *self.front_end_files.values()]
        names += self.system.names
        names += self.first_pass.names if self.first_pass else ()
        return [name for name in dict.fromkeys(names) if name is not None]

    def conflict(self) -> str | None:
        """Why these parts cannot go together, or None if they can."""
        if (self.network is None) == (self.lm is None):
            return "a recogniser has either a network or an n-gram"
        if (self.first_pass is None) != (self.speaker_transform is None):
            return "a first pass and a speaker transform need each other"
        if sum(way is not None for way in (self.first_pass, self.online_mapping, self.vts)) > 1:
            return "a recogniser adapts in only one way: by a speaker transform, by its mapping, or by VTS"
        if self.online_mapping and not self.system.mapping:
            return "there is no mapping to adapt"
        if self.vts and self.system.mapping:
            return "VTS describes features that have not been mapped, so it cannot go with a mapping"
        if self.lm and (self.online_mapping or self.vts or self.kernel):
            return "an adapted mapping, VTS and kernels need a network, and do not work with an n-gram"
        if self.kernel and (self.online_mapping or self.first_pass):
            return "kernels cannot follow an adapted mapping or a speaker transform"
        return None


def format_manifest(manifest: Manifest) -> bytes:
    """Serialise a manifest, as the earliest version that can hold it. Parts that the recogniser lacks are left out."""
    fields = dataclasses.asdict(manifest, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
    version = VERSION
    if manifest.acoustic_scale is None and manifest.front_end_files.keys() <= {_VERSION_1_KEY}:
        version = 1
        fields |= {key.lower(): name for key, name in fields.pop("front_end_files").items()}
    return json.dumps({"format": FORMAT, "version": version, **fields}, indent=2).encode() + b"\n"


def parse_manifest(data: bytes, path: str) -> Manifest:
    """Parse a manifest and check every field. Each file must have a plain name and a checksum."""
    if len(data) > MAX_BYTES:
        raise HkuError(f"it is larger than {MAX_BYTES:,} bytes, so it is no recogniser's manifest", path)
    try:
        content = json.loads(decode_text(data, path))
    except (ValueError, RecursionError) as error:
        problem = f"it is not JSON ({getattr(error, 'msg', error)}); correct it, or copy the recogniser again"
        raise HkuError(problem, path, getattr(error, "lineno", None)) from None
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise HkuError(f'its "format" is not "{FORMAT}"; make a recogniser with hku pack', path)
    version = content.pop("version", None)
    if type(version) is not int:
        raise HkuError(f'its "version" must be a whole number, but is {json.dumps(version):.20}; correct it', path)
    if not 1 <= version <= VERSION:
        problem = f"it has version {version!r:.20}, and this hkutools reads 1 to {VERSION}"
        raise HkuError(f"{problem}; upgrade hkutools", path)
    if version == 1 and (name := content.pop(_VERSION_1_KEY.lower(), None)) is not None:
        content["front_end_files"] = {_VERSION_1_KEY: name}
    try:
        manifest: Manifest = _value(content, Manifest, "")
        _check(manifest)
    except HkuError as error:
        raise HkuError(f"{error}; correct it, or make the recogniser again with hku pack", path) from None
    return manifest


def _check(manifest: Manifest) -> None:
    for name in (*manifest.names, *manifest.files):
        if not _FILE_NAME.fullmatch(name):
            raise HkuError(f"{name!r:.120} is not a plain file name, and could lead outside the folder")
        if name not in manifest.files:
            raise HkuError(f'{name} has no checksum under "files"')
    if conflict := manifest.conflict():
        raise HkuError(conflict)


def _value(found: Any, kind: Any, place: str) -> Any:
    """Check and convert a JSON value by the type annotation `kind`. `place` is the field's dotted name."""
    arguments = typing.get_args(kind)
    if type(None) in arguments:
        return None if found is None else _value(found, arguments[0], place)
    if typing.get_origin(kind) is tuple:
        if not isinstance(found, list):
            raise HkuError(f"{place} must be a list")
        return tuple(_value(item, arguments[0], f"each of {place}") for item in found)
    if kind in _EXPECTED:
        if type(found) is not kind and (kind, type(found)) != (float, int):
            raise HkuError(f"{place} must be {_EXPECTED[kind]}, but is {json.dumps(found):.40}")
        if kind in (int, float) and not abs(found) <= _LARGEST:
            raise HkuError(f"{place} must be finite, and at most {_LARGEST:g} in size")
        return kind(found)
    if not isinstance(found, dict):
        raise HkuError(f"{place} must be a set of fields between {{ and }}")
    if typing.get_origin(kind) is dict:
        return {name: _value(item, arguments[1], f"{place}.{name:.100}") for name, item in found.items()}
    return _record(found, kind, f"{place}." if place else "")


def _record(found: dict[str, Any], kind: Any, prefix: str) -> Any:
    annotations = typing.get_type_hints(kind)
    for name in sorted(found.keys() - annotations.keys()):
        raise HkuError(f"there is no such field as {prefix}{name:.40}{did_you_mean(name[:40], annotations)}")
    values = {}
    for one in dataclasses.fields(kind):
        if one.name in found:
            values[one.name] = value = _value(found[one.name], annotations[one.name], prefix + one.name)
            if "range" in one.metadata and value is not None:
                low, high = one.metadata["range"]
                if not low <= value <= high:
                    raise HkuError(f"{prefix}{one.name} must be from {low:g} to {high:g}, but is {value:g}")
        elif one.default is dataclasses.MISSING and one.default_factory is dataclasses.MISSING:
            raise HkuError(f"{prefix}{one.name} is missing")
    return kind(**values)
