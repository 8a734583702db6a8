"""Whatever was written against a release keeps working: its options, its API and the recipes that users copied."""

import ast
import importlib

import pytest
from released.copied import RELEASED, unpacked
from released.interface import corpora_lines, lines

VERSIONS = ("0.1.0", "0.2.0")


@pytest.mark.parametrize("version", VERSIONS)
def test_every_released_option_and_api_name_is_as_it_was(version):
    released = (RELEASED / f"interface-{version}.txt").read_text().splitlines()
    assert len(released) > 1000
    assert sorted(set(released) - set(lines())) == []


def test_the_corpus_module_keeps_its_names():
    promised = (RELEASED / "interface-corpora.txt").read_text().splitlines()
    assert len(promised) > 100
    assert sorted(set(promised) - set(corpora_lines())) == []


@pytest.mark.parametrize("version", VERSIONS)
def test_every_name_that_the_copied_recipes_import_is_there(version, tmp_path):
    recipes = unpacked(version, tmp_path)
    nodes = (node for path in recipes.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("hkutools")]
    assert len(imports) > 40
    for node in imports:
        module = importlib.import_module(node.module)
        for alias in node.names:
            assert hasattr(module, alias.name) or importlib.import_module(f"{node.module}.{alias.name}")
