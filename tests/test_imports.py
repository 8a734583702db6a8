"""No modules of the package import each other, directly or round a longer circle."""

import ast
import graphlib
from pathlib import Path

import pytest

import hkutools


def import_graph(package):
    """Maps each module under a folder to those of them that it imports: late, or only for type checking, too."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                submodules = (f"{node.module}.{alias.name}" for alias in node.names)
                imported.update(name if name in paths else node.module for name in submodules)
        graph[module] = imported & paths.keys() - {module}
    return graph


def test_the_package_has_no_circular_imports():
    graph = import_graph(Path(hkutools.__file__).parent)
    assert "hkutools.api.models" in graph["hkutools.api.mapping"]
    graphlib.TopologicalSorter(graph).prepare()  # its error lists the circle


def test_a_late_import_counts(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/a.py").write_text("from toy import b\n")
    (tmp_path / "toy/b.py").write_text("def late():\n    from toy.a import name\n")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(tmp_path / "toy")).prepare()
