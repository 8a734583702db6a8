"""The recipes that users copy depend on nothing private."""

import ast
import re

from tiny_corpus import ROOT

import hkutools
import hkutools.corpora

PUBLIC = {module.__name__: module.__all__ for module in (hkutools, hkutools.corpora)}


def test_the_recipes_import_only_public_names():
    imported = set()
    for path in ROOT.glob("recipes/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported |= {(node.module, alias.name) for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {(alias.name, None) for alias in node.names}
    ours = {(module, name) for module, name in imported if module.partition(".")[0] == "hkutools"}
    assert ours and not {(module, name) for module, name in ours if name not in PUBLIC.get(module, ())}


def test_their_shell_names_no_module():
    assert [path.name for path in ROOT.glob("recipes/**/*.sh") if re.search(r"hkutools\.\w", path.read_text())] == []


def test_the_manual_has_every_name_of_the_corpus_module():
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in hkutools.corpora.__all__ if f"`{name}`" not in manual] == []
