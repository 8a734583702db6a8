"""Configuration files: lines of `[MODULE:] KEY = VALUE`."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats import config_keys as keys
from hkutools.formats.files import PathLike
from hkutools.formats.text import read_lines, unescape

Default = TypeVar("Default")
MAX_INCLUDES = 100

_SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(?:(["'])(.*?)\3|([^\s#]+))\s*""")
_INCLUDE = re.compile(r"""#include\s+(["'])(.+?)\1""")
_FLAGS = {"T": True, "TRUE": True, "F": False, "FALSE": False}


@dataclass(frozen=True)
class Setting:
    module: str | None
    key: str
    value: str
    path: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class Config:
    """Settings in the order in which they were read. One with a prefix wins, and then the last.

    A getter's `module` names the prefixes that apply besides none, as "HPARM" or "HPARM HWAVE".
    Without it every prefix applies.
    """

    settings: tuple[Setting, ...] = ()

    @classmethod
    def of(cls, **values: object) -> Config:
        """A configuration made in code, as in `Config.of(TARGETKIND="MFCC_0", USEPOWER=True)`."""
        return cls().updated(**values)

    def updated(self, **values: object) -> Config:
        added = tuple(Setting(None, key.upper(), str(value)) for key, value in values.items())
        for setting in added:
            _check(setting)
        replaced = {setting.key for setting in added}
        return Config(tuple(s for s in self.settings if s.key not in replaced) + added)

    def for_channel(self, channel: str) -> Config:
        """The settings for one side of single-pass retraining, whose prefix is HPARM1 or HPARM2."""
        own = tuple(replace(setting, module="HPARM") for setting in self.settings if setting.module == channel)
        return Config(self.settings + own)

    def find(self, key: str, module: str | None = None) -> Setting | None:
        found = [setting for setting in reversed(self.settings) if setting.key == key]
        prefixed = [s for s in found if s.module and (not module or s.module in module.upper().split())]
        return next(iter(prefixed + [s for s in found if not s.module]), None)

    def error(self, key: str, problem: str, module: str | None = None) -> HkuError:
        """An error that points at the line that set `key`."""
        setting = self.find(key, module)
        if setting is None:
            return HkuError(f"{key} is not set in the configuration (-C): {problem}")
        return HkuError(f"{key} = {setting.value}: {problem}", setting.path, setting.line)

    def text(self, key: str, default: Default, module: str | None = None) -> str | Default:
        setting = self.find(key, module)
        return default if setting is None else setting.value

    def number(self, key: str, default: Default, module: str | None = None) -> float | Default:
        setting = self.find(key, module)
        if setting is None:
            return default
        value = _number(setting.value)
        if value is None:
            raise self.error(key, "expected a number", module)
        return value

    def integer(self, key: str, default: Default, module: str | None = None) -> int | Default:
        setting = self.find(key, module)
        if setting is None:
            return default
        value = _number(setting.value)
        if value is None or not value.is_integer():
            raise self.error(key, "expected a whole number", module)
        return int(value)

    def flag(self, key: str, default: Default, module: str | None = None) -> bool | Default:
        setting = self.find(key, module)
        if setting is None:
            return default
        if setting.value.upper() not in _FLAGS:
            raise self.error(key, "expected T or F", module)
        return _FLAGS[setting.value.upper()]

    def describe(self) -> str:
        current = {(s.module, s.key): s for s in self.settings}
        if not current:
            return "No HTK Configuration Parameters Set\n"
        rows = [f"  {s.module or '':<14}  {s.key:<14}  {s.value:>16}\n" for s in reversed(current.values())]
        heading = f"  {'Module/Tool':<14}  {'Parameter':<14}  {'Value':>16}\n"
        return f"HTK Configuration Parameters[{len(rows)}]\n{heading}{''.join(rows)}"


def read_config(paths: Sequence[PathLike] = ()) -> Config:
    """Read the file named by HCONFIG, if any, and then `paths`."""
    first = os.environ.get("HCONFIG")
    if first and not os.path.exists(first):
        raise HkuError("no such file; correct or unset the variable HCONFIG, which names it", first)
    settings = [s for path in ([first] if first else []) + list(paths) for s in _settings(os.fspath(path), [])]
    for setting in {(s.module, s.key): s for s in settings}.values():
        _check(setting)
    return Config(tuple(settings))


def _settings(path: str, included: list[str]) -> Iterator[Setting]:
    for number, line in read_lines(path):
        line = line.strip()
        if include := _INCLUDE.match(line):
            included.append(include[2])
            if len(included) > MAX_INCLUDES:
                raise HkuError(f"more than {MAX_INCLUDES} #include lines; does a file include itself?", path, number)
            target = os.path.join(os.path.dirname(path), include[2])
            if not os.path.isfile(target):
                raise HkuError(f"cannot include {target}: no such file", path, number)
            yield from _settings(target, included)
            continue
        position = 0
        while position < len(line) and line[position] != "#":
            match = _SETTING.match(line, position)
            if not match:
                raise HkuError(f"expected KEY = VALUE, found {line[position : position + 60]!r}", path, number)
            value = unescape(match[4]) if match[3] else match[5]
            yield Setting(match[1] and match[1].upper(), match[2].upper(), value, path, number)
            position = match.end()


def _check(setting: Setting) -> None:
    key, place = setting.key, (setting.path, setting.line)
    if key in keys.FILTERS:
        raise HkuError(f"{key} is not supported: no setting is run as a command; convert the files first", *place)
    if key in keys.LACKING:
        meaning, neutral = keys.LACKING[key]
        if neutral is None or _meaning(setting.value) != _meaning(neutral):
            raise HkuError(f"{key} = {setting.value} ({meaning}) is not supported; remove the line", *place)
    if key not in keys.KNOWN:
        log.warning("%s", located(f"unknown key {key} has no effect{did_you_mean(key, sorted(keys.KNOWN))}", *place))
    elif setting.module and setting.module not in keys.MODULES:
        hint = did_you_mean(setting.module, sorted(keys.MODULES))
        log.warning("%s", located(f"unknown module {setting.module} before {key}{hint}", *place))


def _meaning(value: str) -> object:
    number = _number(value)
    return _FLAGS.get(value.upper(), value.upper()) if number is None else number


def _number(text: str) -> float | None:
    try:
        value = float(int(text, 16)) if text.lower().startswith("0x") else float(text)
    except (ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None
