"""The stage of dict-edit: merge and edit dictionaries."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hkutools.errors import UsageError, did_you_mean, log
from hkutools.formats.bulk_text.fields import as_text, read_names
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.edit_script import DictionaryScript, read_dictionary_script
from hkutools.formats.lexicon.source import DictionarySource, SourceLayout, read_source
from hkutools.formats.text import encode_text, unicode_forms
from hkutools.runtime.files import atomic_writer, is_stream
from hkutools.training.editing.dictionaries.layout import (
    Columns,
    LogNames,
    count_phones,
    escaped,
    format_dictionary,
    format_log,
)
from hkutools.training.editing.dictionaries.merge import MergedDictionary, merge
from hkutools.training.editing.dictionaries.table import among

_MAX_NAMED = 20


@dataclass(frozen=True)
class MergeOptions:
    """Options for reading and merging the source dictionaries."""

    script: str | None = None  # in place of global.ded
    script_dir: str | None = None
    word_list: str | None = None
    all_sources: bool = False
    boundary: str = "#"
    comment_marks: str = "#"
    # Maps a source's number, from 1, to the lines to skip at its start.
    header_lines: Mapping[int, int] = field(default_factory=dict)
    cmu: bool | None = None  # whether the sources are in CMUdict's format; None detects it
    config: Config = field(default_factory=Config)  # supplies HDICTFILTER


class EditedDictionary(NamedTuple):
    """The new dictionary, with the names that its log needs."""

    merged: MergedDictionary
    sources: Sequence[str]
    absent_scripts: list[str]


class Outputs(NamedTuple):
    """The files to write. `known_phones` is an input, which only the log uses."""

    dictionary: str
    write_dictionary: bool = True
    phone_list: str | None = None
    log: str | None = None
    known_phones: str | None = None


def edit_dictionary(sources: Sequence[str], options: MergeOptions) -> EditedDictionary:
    """Merge the sources, each through SOURCE.ded if there is one, and put the result through the global script."""
    paths = [options.script or "global.ded", *(f"{source}.ded" for source in sources)]
    if options.script_dir:
        paths = [os.path.join(options.script_dir, os.path.basename(path)) for path in paths]
    absent = [path for path in paths if not os.path.exists(path)]
    if options.script and paths[0] in absent:
        log.warning("there is no script %s, so no global edits are made", paths[0])
    elif options.script_dir and absent == paths:
        log.warning("there is no script in %s, so no edits are made", options.script_dir)
    script, *own = [DictionaryScript(path) if path in absent else read_dictionary_script(path) for path in paths]
    loaded = [_read(path, number, own[number - 1], options) for number, path in enumerate(sources, 1)]
    word_list = read_names(options.word_list) if options.word_list else None
    merged = merge(
        list(zip(loaded, own, strict=True)), script, word_list, encode_text(options.boundary), options.all_sources
    )
    if merged.missing:
        _warn_of_missing(merged.missing, loaded)
    elif not merged.table:
        log.warning("the new dictionary has no words")
    return EditedDictionary(merged, sources, absent)


def save(edited: EditedDictionary, outputs: Outputs, columns: Columns) -> None:
    """Write the dictionary, the phone list and the log, if each is asked for."""
    merged = edited.merged
    known_phones = read_names(outputs.known_phones).tolist() if outputs.known_phones else []
    files: list[tuple[str, Iterable[bytes]]] = []
    if outputs.write_dictionary:
        files.append((outputs.dictionary, format_dictionary(merged, columns)))
    uses: Counter[bytes] = Counter()
    if outputs.phone_list or (outputs.log and outputs.write_dictionary):
        listed, unlisted, uses = count_phones(merged)
        if outputs.phone_list:
            files.append((outputs.phone_list, [escaped(name, columns.octal) + b"\n" for name in listed]))
        if outputs.phone_list and unlisted:
            log.warning(
                "%s: as in HDMan's list, phones that first occur in context are left out, though words use them: %s",
                outputs.phone_list,
                _some(unlisted),
            )
    if outputs.log:
        names = LogNames(edited.absent_scripts, edited.sources, outputs.dictionary, outputs.write_dictionary)
        files.append((outputs.log, [format_log(merged, names, uses, known_phones)]))
    ordinary = [os.path.realpath(path) for path, _ in files if not is_stream(path)]
    if len(set(ordinary)) < len(ordinary):
        raise UsageError("the dictionary, the phone list and the log need different names")
    for path, parts in files:
        with atomic_writer(path) as stream:
            stream.writelines(parts)


def _read(path: str, number: int, script: DictionaryScript, options: MergeOptions) -> DictionarySource:
    layout = SourceLayout(options.comment_marks, options.header_lines.get(number, 0), script.raw, options.cmu)
    case = next((edit.name for edit in reversed(script.edits) if edit.name in ("LW", "UW")), None)
    return read_source(options.config.input_path("HDICTFILTER", path), layout, case)


def _warn_of_missing(missing: list[bytes], sources: Sequence[DictionarySource]) -> None:
    # Only another letter case or Unicode form is looked for, since near matches are slow to find in a large source.
    first = as_text(missing[0])
    cases = (first, first.lower(), first.upper())
    spellings = np.array([encode_text(form) for case in cases for form in unicode_forms(case)])
    near = [as_text(word) for source in sources for word in source.words[among(source.words, spellings)]]
    named = _some(missing).replace(first, first + did_you_mean(first, sorted(near)), 1)
    log.warning("no source has %d of the listed words: %s", len(missing), named)


def _some(names: Sequence[bytes]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return " ".join(map(as_text, names[:_MAX_NAMED])) + more
