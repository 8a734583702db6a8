"""Merge dictionaries as HDMan does: each source goes through its own edit script, and the result through another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools
from hkutools.formats.bulk_text.fields import Names
from hkutools.formats.lexicon.edit_script import DictionaryScript
from hkutools.formats.lexicon.source import DictionarySource
from hkutools.training.editing.dictionaries.edits import DictionaryEditor
from hkutools.training.editing.dictionaries.table import (
    PhoneSet,
    PronunciationTable,
    among,
    joined,
    make_table,
    starts_run,
)


@dataclass
class Usage:
    """One dictionary's usage statistics for the log, counted as HDMan counts them."""

    total_words: int = 0
    words_used: int = 0
    total_pronunciations: int = 0
    pronunciations_used: int = 0


class MergedDictionary(NamedTuple):
    """A merged dictionary, with the statistics and missing words for its log."""

    table: PronunciationTable
    phone_set: PhoneSet
    source_usage: list[Usage]
    usage: Usage
    missing: list[bytes]  # the required words that no source has
    required: int  # the number of words that HDMan would look for
    logged_missing: list[bytes]  # those of them that it would not find


def merge(
    sources: Sequence[tuple[DictionarySource, DictionaryScript]],
    script: DictionaryScript,
    word_list: Names | None = None,
    boundary: bytes = b"#",
    all_sources: bool = False,
) -> MergedDictionary:
    """Merge the sources. A word comes from the first that has it or, with `all_sources`, from each that does."""
    phone_set = PhoneSet(boundary)
    listed = None if word_list is None else np.sort(word_list, kind="stable")
    searched = None if listed is None else _words_searched(listed, [source for source, _ in sources])
    found: list[Names] = []  # for each source, the words that no earlier one has
    tables, source_usage, usage = [], [], Usage()
    for source, own_script in sources:
        wanted = np.ones(len(source.words), bool) if listed is None else among(source.words, listed)
        is_new = wanted & ~_found_before(source.words, found)
        table = make_table(source, wanted if all_sources else is_new, phone_set)
        # The letter case of a source's words was set as it was read.
        edits = [edit for edit in own_script.edits if edit.name not in ("LW", "UW")]
        editor = DictionaryEditor(table, replace(own_script, edits=edits), phone_set)
        table = editor.run()
        tables.append(table)

        own = _scanned(source, searched)
        is_first, is_added = table.is_first(), _found_before(table.keys, found)
        found.append(source.words[is_new & starts_run(source.words)])
        own.words_used = int(is_first.sum())
        own.pronunciations_used = len(table) - editor.deleted_by_source
        source_usage.append(own)
        usage.total_words += len(found[-1]) + int((is_first & is_added).sum())
        usage.words_used += int((is_first & ~is_added).sum())
        usage.total_pronunciations += len(table)
        usage.pronunciations_used += int((~is_added).sum())

    table = joined(tables)
    duplicates = table.duplicates()
    table = table.without(duplicates)
    usage.pronunciations_used -= int(duplicates.sum())
    if script.edits:
        editor = DictionaryEditor(table, script, phone_set)
        table = editor.run()
        duplicates = table.duplicates()
        table = table.without(duplicates)
        usage.pronunciations_used -= editor.deleted_by_source + int(duplicates.sum())

    if listed is None or searched is None:
        return MergedDictionary(
            table, phone_set, source_usage, usage, [], required=sum(map(len, found)), logged_missing=[]
        )
    is_absent = ~_found_before(listed, found)
    missing = listed[is_absent & starts_run(listed)].tolist()
    # HDMan does not find a word the second time that it is listed.
    logged = searched[is_absent[: len(searched)] | ~starts_run(searched)].tolist()
    return MergedDictionary(
        table, phone_set, source_usage, usage, missing, required=len(searched), logged_missing=logged
    )


def _found_before(ordered: Names, found: list[Names]) -> Bools:
    marks = np.zeros(len(ordered), bool)
    for words in found:
        marks |= among(ordered, words)
    return marks


def _words_searched(listed: Names, sources: Sequence[DictionarySource]) -> Names:
    """The words that HDMan looks for. It goes through them in order, and stops at the end of its sources."""
    last = max(source.words[-1] for source in sources)
    return listed[: np.searchsorted(listed, last) + 1]


def _scanned(source: DictionarySource, searched: Names | None) -> Usage:
    """The size of a source, as far as HDMan would read it."""
    words = source.words
    if searched is not None:
        words = words[: np.searchsorted(words, searched[-1], side="right") if len(searched) else 0]
    return Usage(total_words=int(starts_run(words).sum()), total_pronunciations=len(words))
