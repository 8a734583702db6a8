"""The dictionary editor, which applies an HDMan script to a table of pronunciations."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hkutools.arrays import Bools, Ints
from hkutools.errors import HkuError, located, log
from hkutools.formats.lexicon.edit_script import DictionaryScript, Edit
from hkutools.formats.lexicon.source import in_case, replaced
from hkutools.training.editing.dictionaries import phones as change
from hkutools.training.editing.dictionaries.table import BOUNDARY, END, Phones, PhoneSet, PronunciationTable, among

MAX_GROWTH = 100  # times the size before the script; repeated AS and SP lines multiply it
MAX_PHONES = 2**20  # distinct phones, so that a triphone's three ids fit in one integer
_MIN_SIZE_LIMIT = 10**6  # phones, which even a small dictionary may grow to


class DictionaryEditor:
    """Applies an edit script to a table, whose arrays it may overwrite."""

    def __init__(self, table: PronunciationTable, script: DictionaryScript, phone_set: PhoneSet) -> None:
        self.table = table
        self.script = script
        self.phone_set = phone_set
        self.deleted_by_source = 0  # what DS has deleted, for the log
        self._max_size = _MIN_SIZE_LIMIT + MAX_GROWTH * len(table.phones)

    def run(self) -> PronunciationTable:
        """Apply every edit, in order."""
        # A script may delete hundreds of words, and a run of such lines copies the table only once.
        for deletes, edits in itertools.groupby(self.script.edits, lambda edit: edit.name in ("DD", "DW")):
            if deletes:
                self.table = self.table.without(self._deleted(edits))
                continue
            for edit in edits:
                try:
                    self._apply(edit)
                except HkuError as error:
                    raise HkuError(str(error), self.script.path, edit.line) from None
        return self.table

    def _apply(self, edit: Edit) -> None:
        table = self.table
        match edit.name:
            case "AS":
                self._append_silences(self.phone_set.ids(edit.arguments))
            case "DS":
                self._delete_from_source(edit.arguments)
            case "FW":
                self._make_phones_word_specific(self._rows_of(edit.arguments))
            case "LW" | "UW":
                table.words = in_case(table.words, edit.name)
            case "RW":
                rows, word = self._rows_of(edit.arguments[1:]), np.array(edit.arguments[:1])
                table.outputs = replaced(table.outputs, rows[table.outputs[rows] == table.words[rows]], word)
                table.words = replaced(table.words, rows, word)
            case _:
                table.phones = self._changed_phones(edit, table.phones)

    def _changed_phones(self, edit: Edit, phones: Phones) -> Phones:
        phone_set = self.phone_set
        if edit.name in _RENAMINGS:
            renamed = phone_set.ids(map(_RENAMINGS[edit.name], phone_set.names[BOUNDARY:]))
            return phone_set.narrowed(np.insert(renamed, 0, END))[phones]
        named = phone_set.ids(edit.arguments)
        phones = phone_set.narrowed(phones)
        match edit.name:
            case "CR":
                left, right = map(self._context, edit.arguments[1::2])
                return change.replaced_in_context(phones, named[0], named[2], left, right)
            case "DP":
                return phones[~change.is_one_of(phones, named)]
            case "MP":
                return change.merged(phones, named[0], named[1:])
            case "RP":
                phones[change.is_one_of(phones, named[1:])] = named[0]
                return phones
            case "SP":
                self._check_size(len(phones) + int(np.count_nonzero(phones == named[0])) * (len(named) - 2))
                return change.split(phones, named[0], named[1:])
            case _:
                if len(phone_set.names) > MAX_PHONES:
                    raise HkuError(f"contexts cannot be added to more than {MAX_PHONES:,} different phones")
                outside = named if len(named) else np.array([BOUNDARY], np.int32)
                before = None if edit.name == "RC" else outside[:1]
                after = None if edit.name == "LC" else outside[-1:]
                return change.in_context(phones, phone_set, before, after)

    def _check_size(self, size: int) -> None:
        if size > self._max_size:
            raise HkuError(f"the script makes the dictionary more than {MAX_GROWTH} times as large")

    def _context(self, name: bytes) -> Phones | None:
        """The phones that a context of CR stands for. None is any."""
        if name == b"*" and name not in self.script.contexts:
            return None
        return self.phone_set.ids(self.script.contexts.get(name, [name]))

    def _rows_of(self, words: Sequence[bytes]) -> Ints:
        table, wanted = self.table, np.array(words, bytes)
        is_sorted = table.words is table.keys
        return np.flatnonzero(among(table.words, wanted) if is_sorted else np.isin(table.words, wanted))

    def _append_silences(self, silences: Phones) -> None:
        count = len(self.table)
        self.table.phones = self.phone_set.narrowed(self.table.phones)
        self._check_size(len(silences) * (len(self.table.phones) + count))
        chosen = np.full(count, silences[0])
        if len(silences) > 1:
            # HDMan puts the copies after all of a word's originals, starting with those of the last.
            rows = np.concatenate([np.arange(count), np.repeat(np.arange(count)[::-1], len(silences) - 1)])
            order = np.argsort(self.table.word_ids()[rows], kind="stable")
            chosen = np.concatenate([chosen, np.tile(silences[1:], count)])[order]
            self.table = self.table.take(rows[order])
        starts, ends = self.table.bounds()
        filled = ends > starts
        self.table.phones[ends[filled] - 1] = chosen[filled]
        self.table.phones = np.insert(self.table.phones, ends[filled], BOUNDARY)

    def _deleted(self, edits: Iterable[Edit]) -> Bools:
        """The rows that a run of DD and DW lines deletes."""
        table = self.table
        starts, ends = table.bounds()
        deleted = np.zeros(len(table), bool)
        for edit in edits:
            if edit.name == "DW":
                deleted[self._rows_of(edit.arguments)] = True
                continue
            wanted = self.phone_set.ids(edit.arguments[1:])
            rows = self._rows_of(edit.arguments[:1])
            for _, own in itertools.groupby(rows[~deleted[rows]], table.keys.__getitem__):
                for row in own:
                    if np.array_equal(table.phones[starts[row] + 1 : ends[row]][: len(wanted)], wanted):
                        deleted[row] = True
                        break
                else:
                    problem = "the word has no such pronunciation to delete"
                    log.warning("%s", located(problem, self.script.path, edit.line))
        return deleted

    def _delete_from_source(self, sources: tuple[bytes, ...]) -> None:
        table = self.table
        numbers = table.word_ids()
        is_named = np.array([name in sources for name in table.source_names])
        eligible = is_named[table.sources] & (np.bincount(numbers)[numbers] > 1)
        # HDMan passes over the pronunciation after each one that it deletes, so a word never loses all.
        rows = np.arange(len(table))
        run_starts = np.maximum.accumulate(np.where(table.is_first() | ~np.roll(eligible, 1), rows, 0))
        deleted = eligible & ((rows - run_starts) % 2 == 0)
        self.table = table.without(deleted)
        self.deleted_by_source += int(deleted.sum())

    def _make_phones_word_specific(self, rows: Ints) -> None:
        starts, ends = self.table.bounds()
        for row in rows:
            inner = np.arange(starts[row] + 1, ends[row] - 1)
            prefix = self.table.words[row] + b"."
            own = self.phone_set.ids([prefix + self.phone_set.names[phone] for phone in self.table.phones[inner]])
            self.table.phones = self.phone_set.narrowed(self.table.phones)
            self.table.phones[inner] = own


def _without_stress(name: bytes) -> bytes:
    return name[:-1] if name[-1:].isdigit() and len(name) > 1 else name


_RENAMINGS: dict[str, Callable[[bytes], bytes]] = {"LP": bytes.lower, "UP": bytes.upper, "RS": _without_stress}
