"""Files of several transforms, base classes and trees, which are loaded with -H as model files are."""

import os
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from hkutools.formats.mmf.scanner import END
from hkutools.formats.transforms.base_classes import BaseClasses, Node, scan_base_classes, scan_tree
from hkutools.formats.transforms.scanner import TransformScanner
from hkutools.formats.transforms.xform import Transform, scan_transform
from hkutools.model.hmmset import HmmSet

_PEEK = 4096
# A byte-order mark may come first, and UTF-16 puts a zero beside each letter.
_FIRST_MACRO = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*~\0*[abr]", re.IGNORECASE)


@dataclass
class TransformMacros:
    """Transforms, base classes and trees by their macro names. These are found before any file of that name."""

    transforms: dict[str, Transform] = field(default_factory=dict)
    classes: dict[str, BaseClasses] = field(default_factory=dict)
    trees: dict[str, tuple[str, list[Node]]] = field(default_factory=dict)  # the base classes' name, and the nodes


def holds_transforms(path: str) -> bool:
    """Whether a file starts with a ~a, ~b or ~r macro. If it cannot be read, the models' reader says why."""
    try:
        if not os.path.isfile(path):  # a pipe can be read only once
            return False
        with open(path, "rb") as stream:
            start = stream.read(_PEEK)
        if start.startswith(b"\x1f\x8b"):
            start = zlib.decompressobj(wbits=31).decompress(start, _PEEK)
    except OSError, ValueError, zlib.error:
        return False
    return bool(_FIRST_MACRO.match(start))


def read_transform_macros(paths: Iterable[str], hmms: HmmSet) -> TransformMacros:
    """Read all the macros in these files. Of two with one name, the first is kept."""
    macros = TransformMacros()
    for path in paths:
        scanner = TransformScanner.open(path)
        while scanner.token != END:
            if scanner.take("~a"):
                macros.transforms.setdefault(scanner.name(), scan_transform(scanner, hmms.size))
            elif scanner.take("~b"):
                macros.classes.setdefault(scanner.name(), scan_base_classes(scanner, hmms))
            elif scanner.take("~r"):
                macros.trees.setdefault(scanner.name(), scan_tree(scanner))
            else:
                raise scanner.unexpected("~a, ~b or ~r, as models need a file of their own")
    return macros
