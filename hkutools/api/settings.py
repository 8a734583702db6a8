"""Converts the API's arguments that are not speech: paths, words, configurations and beams."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence

from hkutools.api.arguments import as_list, is_number, require_path, require_type, wrong
from hkutools.formats.config.reader import Config, read_config
from hkutools.runtime.files import PathLike
from hkutools.search.beam import Beam

Paths = PathLike | Sequence[PathLike]
Settings = Paths | Mapping[str, object]  # configuration files, or their keys and values
Widths = float | tuple[float, float, float]  # a beam; or its width, step and limit, as -t takes them


def as_paths(name: str, paths: Paths) -> list[str]:
    """The argument `name`, which is one path or several, as a list."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else as_list(name, paths, "a path, or a list of paths")
    require_path(**{f"{name}[{index}]": path for index, path in enumerate(listed)})
    return [os.fspath(path) for path in listed]


def as_names(name: str, words: Iterable[str]) -> tuple[str, ...]:
    """The argument `name`, which gives words one by one or in one string with spaces between."""
    listed = words.split() if isinstance(words, str) else as_list(name, words, "a list of words")
    for index, word in enumerate(listed):
        if not isinstance(word, str):
            raise wrong(f"{name}[{index}]", word, "a word, as a string")
    return tuple(listed)


def as_config(config: Settings, command: str | None) -> Config:
    """Load configuration files, or a dict of keys, as `command` would see them."""
    if isinstance(config, Mapping):
        for key in config:
            require_type(str, "the name of a key, such as TARGETKIND", config=key)
        return read_config([], command).updated(**config)
    return read_config(as_paths("config", config), command)


def as_beam(beam: Widths) -> Beam:
    """Convert a width, or (width, step, limit), to a beam. One of 0, or an infinite one, prunes nothing."""
    widths = list(beam) if isinstance(beam, Sequence) else [beam]
    if len(widths) not in (1, 3) or not all(is_number(width) and not math.isnan(width) for width in widths):
        raise wrong("beam", beam, "a width, or (width, step, limit)")
    return Beam(*widths)
