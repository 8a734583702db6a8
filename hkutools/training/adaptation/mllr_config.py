"""Reads HERest's configuration keys for adaptation."""

import os
import re
from dataclasses import replace

from hkutools.errors import HkuError, log
from hkutools.formats.config.keys.training import ESTIMATED_KINDS, KEYS_BY_KIND
from hkutools.formats.config.reader import Config
from hkutools.formats.transforms.base_classes import Node
from hkutools.training.adaptation.estimator import MllrSettings
from hkutools.training.adaptation.regression_tree import RegressionTree
from hkutools.training.adaptation.transforms import TransformFolders

_MAX_SWEEPS = 10_000


def follows_herest(config: Config) -> bool:
    """Whether the configuration sets HERest up to adapt, so that its defaults and results are expected."""
    keys = [kind + key for kind in ("", *ESTIMATED_KINDS) for key in KEYS_BY_KIND]
    return any(config.find(key) for key in ("TRANSKIND", "USEBIAS", *keys))


def configured_kind(config: Config) -> str:
    """The kind of transform that TRANSKIND asks for."""
    kind = config.text("TRANSKIND", "MLLRMEAN").upper()
    if kind == "MLLRVAR":
        raise config.error("TRANSKIND", "it is estimated with the means; set MLLRMEAN here, and MLLRDIAGCOV = T")
    if kind not in ESTIMATED_KINDS:
        raise config.error("TRANSKIND", f"only {', '.join(ESTIMATED_KINDS)} can be estimated")
    return kind


def _key(config: Config, key: str, kind: str) -> str:
    """The key for every kind if it is set, and otherwise this kind's own."""
    return key if config.find(key) else kind + key


def configured_sweeps(config: Config) -> int:
    """The number of rounds of row-by-row updates for CMLLR, from MAXXFORMITER."""
    sweeps = config.integer("MAXXFORMITER", MllrSettings.sweeps)
    if not 0 <= sweeps <= _MAX_SWEEPS:
        raise config.error("MAXXFORMITER", f"expected a number from 0 to {_MAX_SWEEPS}")
    return sweeps


def configured_settings(config: Config, kind: str, size: int) -> MllrSettings:
    """HERest's settings for one kind of transform of vectors of `size` values."""
    threshold = config.number("SPLITTHRESH", 0.0)
    if threshold <= 0:  # to HERest, that means unset
        threshold = max(config.number(kind + "SPLITTHRESH", 1000.0), 0.0)
    offset = config.flag("USEBIAS", kind != "MLLRCOV")
    if offset and kind == "MLLRCOV":
        raise config.error("USEBIAS", "MLLRCOV has no bias; set it to F")
    settings = MllrSettings(
        kind=kind, offset=offset, min_frames=threshold, fall_back=False, sweeps=configured_sweeps(config)
    )
    key = _key(config, "BLOCKSIZE", kind)
    if (text := config.text(key, None)) is None:
        return settings
    match = re.fullmatch(r"\s*IntVec((?:\s+[1-9]\d{0,5})+)\s*", text, re.IGNORECASE | re.ASCII)
    count, *blocks = map(int, match[1].split()) if match else [-1]
    if count != len(blocks) or sum(blocks) != size:
        raise config.error(key, f'expected "IntVec", the number of blocks and their sizes, which must add up to {size}')
    return replace(settings, form="block", blocks=tuple(blocks)) if count > 1 else settings


def wants_tree(config: Config, kind: str) -> bool:
    """Whether ADAPTKIND, or this kind's own form of that key, asks for a regression class tree."""
    keys = ("ADAPTKIND", kind + "ADAPTKIND")
    for key in keys:
        if config.text(key, "BASE").upper() not in ("BASE", "TREE"):
            raise config.error(key, "expected BASE or TREE")
    return any(config.text(key, "").upper() == "TREE" for key in keys)


def configured_tree(config: Config, kind: str, folders: TransformFolders) -> RegressionTree | None:
    """The tree of REGTREE, or the separate classes of BASECLASS or of the file `global`; None if there is neither."""
    tree_key = _key(config, "REGTREE", kind)
    if wants_tree(config, kind):
        name = config.text(tree_key, "")
        return _tree(os.path.basename(name), _including(name, folders)) if name else None
    if config.find(tree_key) and not config.find(_key(config, "ADAPTKIND", kind)):
        log.warning("%s", config.error(tree_key, "it has no effect, as in HTK; set ADAPTKIND = TREE too"))
    given = config.text(_key(config, "BASECLASS", kind), "")
    name, folders = os.path.basename(given or "global"), _including(given or "global", folders)
    if not given and name not in folders.held.classes and not folders.path(name):
        return None
    classes, count = folders.classes(name)
    return RegressionTree([Node(classes=(index,)) for index in range(count)], classes, name)


def _including(name: str, folders: TransformFolders) -> TransformFolders:
    """The folders, with that of `name` in front if a key gave it as the path of a file."""
    if not os.path.isfile(name):
        return folders
    return replace(folders, folders=[os.path.dirname(name) or ".", *folders.folders])


def _tree(name: str, folders: TransformFolders) -> RegressionTree:
    base, nodes = folders.tree(name)
    place = folders.path(name) or name
    classes, count = folders.classes(base, place)
    if sorted(index for node in nodes for index in node.classes) != list(range(count)):
        raise HkuError(f"the leaves must hold each of the {count} classes of {base} once", place)
    return RegressionTree(nodes, classes, os.path.basename(base), named=True)
