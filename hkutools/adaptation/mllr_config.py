"""HERest's settings for adaptation, as they stand in a configuration file."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from hkutools.adaptation.mllr import MllrRules
from hkutools.adaptation.regression_tree import Tree
from hkutools.adaptation.transforms import TransformFolders
from hkutools.errors import HkuError
from hkutools.formats.base_classes import Node, read_tree
from hkutools.formats.config import Config

MODULES = "HADAPT HEREST"
_KEYS = ("TRANSKIND", "ADAPTKIND", "BASECLASS", "REGTREE", "USEBIAS", "BLOCKSIZE", "SPLITTHRESH")


def follows_herest(config: Config) -> bool:
    """Whether the configuration sets HERest up to adapt, so that its defaults and results are expected."""
    return any(config.find(key, MODULES) for key in _KEYS)


def configured_rules(config: Config, size: int) -> MllrRules:
    if config.text("TRANSKIND", "MLLRMEAN", MODULES).upper() != "MLLRMEAN":
        raise config.error("TRANSKIND", "only MLLRMEAN can be estimated; decode applies HERest's other kinds", MODULES)
    threshold = config.number("SPLITTHRESH", 1000.0, MODULES)
    rules = MllrRules(offset=config.flag("USEBIAS", True, MODULES), min_frames=max(threshold, 0), fall_back=False)
    if (text := config.text("BLOCKSIZE", None, MODULES)) is None:
        return rules
    match = re.fullmatch(r"IntVec((?:\s+[1-9]\d{0,5})+)\s*", text, re.IGNORECASE | re.ASCII)
    count, *blocks = map(int, match[1].split()) if match else [-1]
    if count != len(blocks) or sum(blocks) != size:
        problem = f'expected "IntVec", the number of blocks and their sizes, which must add up to {size}'
        raise config.error("BLOCKSIZE", problem, MODULES)
    return replace(rules, form="block" if count > 1 else "full", blocks=tuple(blocks) if count > 1 else ())


def configured_tree(config: Config, folders: TransformFolders) -> Tree:
    """The tree of REGTREE, or with ADAPTKIND = BASE the separate classes of BASECLASS."""
    kind = config.text("ADAPTKIND", "BASE", MODULES).upper()
    if kind not in ("BASE", "TREE"):
        raise config.error("ADAPTKIND", "expected BASE or TREE", MODULES)
    name = config.text(*(("REGTREE", "") if kind == "TREE" else ("BASECLASS", "global")), MODULES)
    if not name:
        raise config.error("ADAPTKIND", "set REGTREE to the tree's file too", MODULES)
    if kind == "BASE" and config.find("REGTREE", MODULES) and not config.find("ADAPTKIND", MODULES):
        raise config.error("REGTREE", "set ADAPTKIND = TREE too", MODULES)
    if os.path.isfile(name):
        folders = TransformFolders(folders.hmms, [os.path.dirname(name) or ".", *folders.folders])
    if kind == "BASE":
        classes, count = folders.classes(name)
        return Tree([Node(classes=(index,)) for index in range(count)], classes, os.path.basename(name))
    path = folders.find(name)
    base, nodes = read_tree(path)
    classes, count = folders.classes(base, path)
    if sorted(index for node in nodes for index in node.classes) != list(range(count)):
        raise HkuError(f"the leaves must hold each of the {count} classes of {base} once", path)
    return Tree(nodes, classes, os.path.basename(base))
