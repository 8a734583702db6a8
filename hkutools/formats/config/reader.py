"""Configuration files: lines of `[MODULE:] KEY = VALUE`."""

import math
import os
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config import keys
from hkutools.formats.config.filters import GzipFilter
from hkutools.formats.config.keys.rules import Rule, Status
from hkutools.formats.text import encode_text, quote_name, read_lines, unescape
from hkutools.runtime.files import PathLike

MAX_INCLUDES = 100

_SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(?:(["'])(.*?)\3|([^\s#]+))\s*""")
_UNFINISHED = re.compile(r"\w+\s*(:\s*(\w+\s*)?)?=?")
_OCTAL = re.compile(r"[-+]?0+[1-7][0-7]+")  # with one digit it reads the same either way
_INCLUDE = re.compile(r"""#[ \t]*include\s+(?:(["'])(.+?)\1|(\S+))""")
_NATURAL_ORDER = "<" if sys.byteorder == "little" else ">"
_FLAGS = {"T": True, "TRUE": True, "F": False, "FALSE": False}


@dataclass(frozen=True)
class Setting:
    """One `[MODULE:] KEY = VALUE` of a configuration, and where it was read."""

    module: str | None
    key: str
    value: str
    path: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class Config:
    """An HTK configuration: its settings in the order read. One with a module prefix wins, and then the last.

    A prefix applies if `keys.TABLE` says that its module reads the key, and `command` uses that module.
    A getter's `module`, such as "HPARM" or "HPARM HWAVE", narrows this further.
    """

    settings: tuple[Setting, ...] = ()
    command: str | None = None

    @classmethod
    def of(cls, **values: object) -> Config:
        """A configuration made in code, as in `Config.of(TARGETKIND="MFCC_0", USEPOWER=True)`."""
        return cls().updated(**values)

    def updated(self, **values: object) -> Config:
        """A copy with these values in place of the keys' old ones, whatever their prefixes."""
        added = tuple(Setting(None, key.upper(), str(value)) for key, value in values.items())
        for setting in added:
            _warn_if_suspect(setting, self.command)
        replaced = {setting.key for setting in added}
        kept = tuple(setting for setting in self.settings if setting.key not in replaced)
        return Config(kept + added).for_command(self.command)

    def without(self, *dropped: str) -> Config:
        """A copy without any setting of these keys."""
        return Config(tuple(setting for setting in self.settings if setting.key not in dropped), self.command)

    def for_command(self, command: str | None) -> Config:
        """The settings as one command, such as "hmm-reest", sees them. A key that it refuses is an error."""
        config = Config(self.settings, command)
        present = {setting.key for setting in self.settings}
        for module in sorted(keys.modules_of(command)):
            for key in sorted(present & keys.TABLE[module].keys()):
                if setting := config._under(key, {keys.prefix_of(key, module)}):
                    _check(setting, keys.TABLE[module][key])
        return config

    def for_channel(self, channel: str) -> Config:
        """The settings for one side of single-pass retraining, whose prefix is HPARM1 or HPARM2."""
        own = tuple(replace(setting, module="HPARM") for setting in self.settings if setting.module == channel)
        return Config(self.settings + own).for_command(self.command)

    def find(self, key: str, module: str | None = None) -> Setting | None:
        """The setting that decides `key`, if there is one."""
        prefixes = keys.prefixes(key, self.command)
        return self._under(key, prefixes.intersection(module.upper().split()) if module else prefixes)

    def reads(self, key: str) -> bool:
        """Whether one of the command's modules reads `key`. If none does, the key is another tool's."""
        return bool(keys.prefixes(key, self.command))

    def _under(self, key: str, prefixes: Collection[str]) -> Setting | None:
        found = [setting for setting in reversed(self.settings) if setting.key == key]
        prefixed = [setting for setting in found if setting.module in prefixes]
        return next(iter(prefixed + [setting for setting in found if not setting.module]), None)

    @property
    def write_order(self) -> str:
        """The byte order of binary files that are written: ">", or this machine's under NATURALWRITEORDER."""
        return _NATURAL_ORDER if self.flag("NATURALWRITEORDER", False, "HSHELL") else ">"

    def gzips(self, key: str) -> bool:
        """Whether an output filter, such as HNETOFILTER, asks for its files to be gzipped."""
        return self.filter(key) is not None

    def filter(self, key: str) -> GzipFilter | None:
        """The filter that a key such as HNETFILTER or HNETOFILTER sets, if any."""
        command = self.text(key, None)
        return None if command is None else GzipFilter.parse(command, is_output=key.endswith("OFILTER"))

    def input_path(self, key: str, path: PathLike) -> str:
        """The file to read for `path` under an input filter: net.gz for net, with HNETFILTER = 'gunzip -c $.gz'."""
        found = self.filter(key)
        return found.input_path(path) if found else os.fspath(path)

    def output_path(self, key: str, path: PathLike) -> str:
        """The file to write for `path` under an output filter: net.gz for net, with HNETOFILTER = 'gzip > $.gz'."""
        found = self.filter(key)
        return os.fspath(path) + (found.suffix if found else "")

    def error(self, key: str, problem: str, module: str | None = None) -> HkuError:
        """An error that points at the line that set `key`."""
        setting = self.find(key, module)
        if setting is None:
            return HkuError(f"{key} is not set in the configuration (-C): {problem}")
        return HkuError(f"{key} = {setting.value}: {problem}", setting.path, setting.line)

    def text[Default](self, key: str, default: Default, module: str | None = None) -> str | Default:
        """The value of `key` as a string, or `default` if it is not set."""
        setting = self.find(key, module)
        return default if setting is None else setting.value

    def number[Default](self, key: str, default: Default, module: str | None = None) -> float | Default:
        """The value of `key` as a finite number."""
        setting = self.find(key, module)
        if setting is None:
            return default
        value = _number(setting.value)
        if value is None:
            raise self.error(key, "expected a number", module)
        return value

    def integer[Default](self, key: str, default: Default, module: str | None = None) -> int | Default:
        """The value of `key` as a whole number."""
        setting = self.find(key, module)
        if setting is None:
            return default
        value = _number(setting.value)
        if value is None or not value.is_integer():
            raise self.error(key, "expected a whole number", module)
        return int(value)

    def flag[Default](self, key: str, default: Default, module: str | None = None) -> bool | Default:
        """The value of `key` as true or false."""
        setting = self.find(key, module)
        if setting is None:
            return default
        if setting.value.upper() not in _FLAGS:
            raise self.error(key, "expected T or F", module)
        return _FLAGS[setting.value.upper()]

    def describe(self) -> str:
        """The table that -D prints."""
        current = {(s.module, s.key): s for s in self.settings}
        if not current:
            return "No HTK Configuration Parameters Set\n"
        rows = [f"  {s.module or '':<14}  {s.key:<14}  {s.value:>16}\n" for s in reversed(current.values())]
        heading = f"  {'Module/Tool':<14}  {'Parameter':<14}  {'Value':>16}\n"
        return f"HTK Configuration Parameters[{len(rows)}]\n{heading}{''.join(rows)}"


def read_config(paths: Sequence[PathLike] = (), command: str | None = None) -> Config:
    """Read the file named by HCONFIG, if any, and then `paths`, for a command such as "hmm-reest"."""
    first = os.environ.get("HCONFIG")
    if first and not os.path.exists(first):
        raise HkuError("no such file; correct or unset the variable HCONFIG, which names it", first)
    settings = [s for path in ([first] if first else []) + list(paths) for s in _settings(os.fspath(path), [])]
    # As in HTK, a filter may also be an environment variable, which wins.
    settings += [Setting("HSHELL", key, os.environ[key], "the environment") for key in keys.FILTERS if os.getenv(key)]
    for setting in {(s.module, s.key): s for s in settings}.values():
        _warn_if_suspect(setting, command)
    return Config(tuple(settings)).for_command(command)


def read_lone_config(path: str) -> Config:
    """Read a single file in isolation: the environment is ignored, and #include is refused."""
    return Config(tuple(_settings(path, None)))


def format_config(config: Config) -> bytes:
    """Format the settings as a configuration file."""
    lines = []
    for setting in config.settings:
        prefix = f"{setting.module}: " if setting.module else ""
        value = quote_name(setting.value, always="#" in setting.value)
        lines.append(f"{prefix}{setting.key} = {value}\n")
    return encode_text("".join(lines))


def _settings(path: str, included: list[str] | None) -> Iterator[Setting]:
    """Parse a file. `included` collects the files that #include names; if it is None, #include is refused."""
    for number, line in _statements(path):
        position = 0
        while position < len(line) and line[position] != "#":
            match = _SETTING.match(line, position)
            if not match:
                raise HkuError(f"expected KEY = VALUE, found {line[position : position + 60]!r}", path, number)
            value = unescape(match[4]) if match[3] else match[5]
            yield Setting(match[1] and match[1].upper(), match[2].upper(), value, path, number)
            position = match.end()
        include = _INCLUDE.match(line, position)
        if include and included is None:
            raise HkuError("#include is not allowed here, as it could lead to any file", path, number)
        if include and included is not None and (target := _included_file(include, path, number)):
            included.append(target)
            if len(included) > MAX_INCLUDES:
                raise HkuError(f"more than {MAX_INCLUDES} #include lines; does a file include itself?", path, number)
            yield from _settings(target, included)


def _statements(path: str) -> list[tuple[int, str]]:
    """The file's lines with their numbers. As in HTK, a setting may continue on the next line."""
    statements: list[tuple[int, str]] = []
    for number, line in read_lines(path):
        line = line.strip()
        before = statements[-1][1] if statements else "#"
        wants_value = before.endswith("=") and "=" not in line.partition("#")[0] and not line.startswith("#")
        goes_on = wants_value or before.endswith(":") or line.startswith("=")
        if goes_on and _UNFINISHED.fullmatch(before):
            statements[-1] = (statements[-1][0], f"{before} {line}")
        else:
            statements.append((number, line))
    return statements


def _included_file(include: re.Match[str], path: str, number: int) -> str | None:
    """The file that an #include names, or None if the line is only a comment that starts with that word."""
    name = include[2] or include[3]
    # HTK looks for a plain name beside the including file, and cannot open a relative name with a folder in it.
    for target in (os.path.join(os.path.dirname(path), name), name):
        if os.path.isfile(target):
            return target
    if not include[0].startswith("#include") and not include[1]:
        return None
    raise HkuError(f"cannot include {os.path.join(os.path.dirname(path), name)}: no such file", path, number)


def _check(setting: Setting, rule: Rule) -> None:
    value = setting.value
    if rule.status in (Status.GUNZIP, Status.GZIP):
        is_output = rule.status == Status.GZIP
        if GzipFilter.parse(value, is_output) is None:
            example = "gzip -c > $.gz" if is_output else "gunzip -c $.gz"
            problem = f"no setting is run as a command, and only the likes of '{example}' are understood"
            raise HkuError(f"{setting.key} is not supported: {problem}; convert the files", setting.path, setting.line)
    elif rule.status == Status.REFUSED and (rule.unless is None or _canonical(value) != _canonical(rule.unless)):
        problem = f"{setting.key} = {value} ({rule.note}) is not supported; remove the line"
        raise HkuError(problem, setting.path, setting.line)


def _warn_if_suspect(setting: Setting, command: str | None) -> None:
    """Warn of a misspelt name, of a prefix that keeps a key from the module that reads it, or of an octal number."""
    module, key = setting.module, setting.key
    if module and module not in keys.MODULES:
        problem = f"unknown module {module} before {key}{did_you_mean(module, sorted(keys.MODULES))}"
    elif module and module not in keys.modules_of(command) and module not in keys.CHANNELS:
        return  # another tool's
    elif key not in keys.KNOWN and not key.startswith(keys.FRONT_END_PREFIX):
        problem = f"unknown key {key} has no effect{did_you_mean(key, sorted(keys.KNOWN))}"
    elif module in keys.TABLE and (readers := keys.prefixes(key, command)) and module not in readers:
        problem = f"{key} has no effect after {module}:, as in HTK; the prefix for it is {' or '.join(sorted(readers))}"
    elif key not in keys.HARMLESS and _OCTAL.fullmatch(setting.value):
        problem = f"{key} = {setting.value} is octal, as in HTK; drop the leading 0 if it is not meant to be"
    else:
        return
    log.warning("%s", located(problem, setting.path, setting.line))


def _canonical(value: str) -> object:
    number = _number(value)
    return _FLAGS.get(value.upper(), value.upper()) if number is None else number


def _number(text: str) -> float | None:
    try:
        radix = 16 if text.lower().startswith("0x") else 8 if _OCTAL.fullmatch(text) else None
        value = float(int(text, radix) if radix else text)
    except ValueError, OverflowError:
        return None
    return value if math.isfinite(value) else None
