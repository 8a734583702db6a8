"""Resolution of JSGF rule names, within a grammar file and through its imports."""

import os
import re
from typing import NamedTuple

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.grammar.jsgf_syntax import Expansion, JsgfFile, parse_jsgf
from hkutools.formats.text import read_text

MAX_IMPORTED_FILES = 100
_EXTENSIONS = (".gram", ".jsgf", ".jsg")
_GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")  # so an import cannot name a path


class RuleId(NamedTuple):
    """A rule, identified by the file that defines it and its name there."""

    path: str
    name: str


class RuleSet:
    """The rules of a grammar and of the grammars that it imports.

    Imported files are looked for beside the importing one. A grammar that is not from a file cannot import.
    """

    def __init__(self, main: JsgfFile, is_file: bool) -> None:
        self.main = main
        self._is_file = is_file
        self._files = {main.path: main}
        self._by_name = {main.name: main}
        self._resolved: dict[tuple[str, str], RuleId] = {}
        self._imports_of(main)

    def expansion(self, rule: RuleId) -> Expansion:
        """The right-hand side of a rule."""
        return self._files[rule.path].rules[rule.name].expansion

    def resolve(self, reference: Expansion, path: str) -> RuleId:
        """The rule that a reference in the file `path` means. The file's own rules win over imported ones."""
        key = path, reference.name
        if key not in self._resolved:
            self._resolved[key] = self._look_up(reference.name, self._files[path], reference.line)
        return self._resolved[key]

    def _look_up(self, name: str, file: JsgfFile, line: int) -> RuleId:
        if name in file.rules:
            return RuleId(file.path, name)
        qualifier, _, simple = name.rpartition(".")
        if qualifier and _is_called(file.name, qualifier) and simple in file.rules:
            return RuleId(file.path, simple)
        imported = self._imports_of(file)
        found = {
            RuleId(source.path, simple): grammar
            for grammar, source, names in imported
            if simple in names and (not qualifier or _is_called(grammar, qualifier))
        }
        if len(found) > 1:
            choices = " or ".join(f"<{grammar}.{simple}>" for grammar in found.values())
            raise HkuError(f"<{name}> is imported from several grammars; write {choices}", file.path, line)
        if found:
            return next(iter(found))
        if qualifier:  # a fully qualified name needs no import
            source = self._load(qualifier, file, line)
            _require_public(simple, source, file, line)
            return RuleId(source.path, simple)
        known = [*file.rules, "NULL", "VOID", *(other for _, _, names in imported for other in names)]
        raise HkuError(f"<{name}> is neither defined nor imported{did_you_mean(name, known)}", file.path, line)

    def _imports_of(self, file: JsgfFile) -> list[tuple[str, JsgfFile, list[str]]]:
        """For each import: the grammar's name, its file, and the names of the rules that are imported."""
        imported = []
        for name, line in file.imports.items():
            grammar, _, rule = name.rpartition(".")
            if not grammar:
                raise HkuError(f"an import names a grammar and its rule; write <{name}.*>", file.path, line)
            source = self._load(grammar, file, line)
            if rule != "*":
                _require_public(rule, source, file, line)
            imported.append((grammar, source, public_rules(source) if rule == "*" else [rule]))
        return imported

    def _load(self, grammar: str, importer: JsgfFile, line: int) -> JsgfFile:
        if grammar in self._by_name:
            return self._by_name[grammar]
        problem = f"cannot import the JSGF grammar {grammar}"
        if not self._is_file:
            raise HkuError(f"{problem}, since this grammar is not a file; copy its rules in", importer.path, line)
        if not _GRAMMAR_NAME.fullmatch(grammar):
            raise HkuError(f"{problem}: a grammar's name is words with dots between them", importer.path, line)
        if len(self._by_name) > MAX_IMPORTED_FILES:
            raise HkuError(f"{problem}: at most {MAX_IMPORTED_FILES} can be imported", importer.path, line)
        candidates = _candidate_paths(grammar, importer)
        path = next(filter(os.path.isfile, candidates), None)
        if path is None:
            raise HkuError(f"{problem}: there is no file {candidates[0]}; put it there", importer.path, line)
        if path not in self._files:
            self._files[path] = parse_jsgf(read_text(path), path)
        self._by_name[grammar] = self._files[path]
        return self._files[path]


def public_rules(file: JsgfFile) -> list[str]:
    """The names of a file's public rules."""
    return [name for name, rule in file.rules.items() if rule.is_public]


def _require_public(rule: str, source: JsgfFile, importer: JsgfFile, line: int) -> None:
    if rule not in source.rules:
        raise HkuError(f"{source.path} has no rule <{rule}>{did_you_mean(rule, source.rules)}", importer.path, line)
    if not source.rules[rule].is_public:
        raise HkuError(f"<{rule}> is private to {source.path}; make it public there", importer.path, line)


def _is_called(grammar: str, qualifier: str) -> bool:
    """Whether `qualifier` is a grammar's full name, or its name without the package."""
    return qualifier in (grammar, grammar.rpartition(".")[2])


def _candidate_paths(grammar: str, importer: JsgfFile) -> list[str]:
    """Where the grammar a.b may be: in a/b, a.b or b beside the importer, or in a/b under the root of its package."""
    folder = os.path.dirname(importer.path)
    parts = grammar.split(".")
    stems = [os.path.join(folder, *parts), os.path.join(folder, grammar), os.path.join(folder, parts[-1])]
    package = importer.name.split(".")[:-1]
    if package and os.path.abspath(folder).split(os.sep)[-len(package) :] == package:
        stems.insert(0, os.path.normpath(os.path.join(folder, *[os.pardir] * len(package), *parts)))
    extensions = dict.fromkeys([*_EXTENSIONS, os.path.splitext(importer.path)[1]])
    return [stem + extension for stem in stems for extension in extensions]
