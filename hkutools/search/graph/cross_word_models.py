"""The nodes of one pronunciation, for all the contexts that it has at its place in a network."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.runtime.compiled.jit import inner, signed
from hkutools.search.contexts import FREE, NO_CONTEXT, ModelTable

_MOST_MISSING = 10_000


class Spelt(NamedTuple):
    """The lexicon's variants as phones, and the phones' models."""

    start: Ints  # (variants + 1,) offsets into `phones`
    phones: Ints
    table: ModelTable


class Draft(NamedTuple):
    """A graph that is being built."""

    model: list[int]
    variant: list[int]
    source: list[int]
    target: list[int]
    arc_score: list[float]
    entries: list[int]  # the nodes at which the words so far are entered, by context
    exits: list[int]
    missing: list[int]  # the variant, left context, phone and right context of each model that was not found


@inner
def _no_numbers() -> list[int]:
    """An empty list whose type the compiler can tell."""
    return [signed(0) for _ in range(0)]


@inner
def new_draft() -> Draft:
    """A draft with no nodes."""
    return Draft(
        model=_no_numbers(),
        variant=_no_numbers(),
        source=_no_numbers(),
        target=_no_numbers(),
        arc_score=[0.0 for _ in range(0)],
        entries=_no_numbers(),
        exits=_no_numbers(),
        missing=_no_numbers(),
    )


@inner
def add_arc(draft: Draft, source: int, target: int, score: float) -> None:
    """Join two nodes."""
    draft.source.append(source)
    draft.target.append(target)
    draft.arc_score.append(score)


@inner
def add_node(draft: Draft, model: int, variant: int, after: int) -> int:
    """Add a node, with an arc from the node `after` unless that is -1."""
    node = len(draft.model)
    draft.model.append(model)
    draft.variant.append(variant)
    if after >= 0:
        add_arc(draft, after, node, 0.0)
    return node


@inner
def add_copy(draft: Draft, spelt: Spelt, variant: int) -> None:
    """Add a null node if `variant` is -1, or else a word of context-free phones. It has one entry and one exit."""
    draft.entries.append(len(draft.model))
    last = signed(-1)
    if variant >= 0:
        phones = spelt.phones[spelt.start[variant] : spelt.start[variant + 1]]
        last = _add_free(draft, spelt.table, variant, phones, last)
    draft.exits.append(add_node(draft, signed(-1), variant, last))


@inner
def add_word(draft: Draft, spelt: Spelt, variant: int, lefts: Ints, rights: Ints) -> None:
    """Add a word with an entry for each of the contexts `lefts`, and an exit for each of `rights`."""
    table = spelt.table
    phones = spelt.phones[spelt.start[variant] : spelt.start[variant + 1]]
    bound = [place for place in range(len(phones)) if table.as_left[phones[place]] != FREE]
    head, tail = bound[0], bound[-1]
    leading, trailing = phones[:head], phones[tail + 1 :]
    if head == tail:
        grid = _models(draft, table, variant, (lefts, phones[head], rights))
        _add_single_phone(draft, table, variant, grid, (leading, trailing))
        return

    inner_right = np.full(1, table.as_right[phones[bound[1]]])
    firsts = _models(draft, table, variant, (lefts, phones[head], inner_right))
    frontier = _no_numbers()
    entries = np.empty(len(lefts), np.int64)
    for row, same in enumerate(_first_alike(firsts)):
        if same == row:
            entries[row] = len(draft.model)
            before = _add_free(draft, table, variant, leading, signed(-1))
            frontier.append(add_node(draft, firsts[row, 0], signed(-1), before))
        draft.entries.append(entries[same])

    passed = 0  # the place in `bound` of the last phone that is not context-free
    for place in range(head + 1, tail):
        left = right = signed(NO_CONTEXT)
        if place == bound[passed + 1]:
            left = table.as_left[phones[bound[passed]]]
            right = table.as_right[phones[bound[passed + 2]]]
            passed += 1
        model = _model(draft, table, variant, (left, phones[place], right))
        frontier = [_add_after_all(draft, model, frontier)]

    inner_left = np.full(1, table.as_left[phones[bound[-2]]])
    lasts = _models(draft, table, variant, (inner_left, phones[tail], rights))
    alike = _first_alike(lasts.T.copy())
    if len(frontier) > 1 and alike.any():
        # A word of two phones would otherwise need an arc from each first model to each last.
        frontier = [_add_after_all(draft, signed(-1), frontier)]
    exits = np.empty(len(rights), np.int64)
    for column, same in enumerate(alike):
        if same == column:
            last = _add_after_all(draft, lasts[0, column], frontier)
            exits[column] = add_node(draft, signed(-1), variant, _add_free(draft, table, variant, trailing, last))
        draft.exits.append(exits[same])


@inner
def _add_single_phone(draft: Draft, table: ModelTable, variant: int, grid: Ints, free: tuple[Ints, Ints]) -> None:
    """Add a word whose one model (lefts, rights) depends on both neighbours, with the `free` phones around it."""
    leading, trailing = free
    columns = _first_alike(grid.T.copy())
    endings = np.empty(len(columns), np.int64)
    exits = np.empty(len(columns), np.int64)
    distinct = _no_numbers()
    for column, same in enumerate(columns):
        if same == column:
            distinct.append(column)
            endings[column] = len(draft.model)
            last = _add_free(draft, table, variant, trailing, signed(-1))
            exits[column] = add_node(draft, signed(-1), variant, last)
        draft.exits.append(exits[same])

    entries = np.empty(len(grid), np.int64)
    for row, same in enumerate(_first_alike(grid)):
        if same == row:
            entries[row] = len(draft.model)
            fork = _add_free(draft, table, variant, leading, signed(-1))
            if fork < 0 and len(distinct) != 1:
                fork = add_node(draft, signed(-1), signed(-1), signed(-1))
            first = len(draft.model)
            for column in distinct:
                node = first
                while node < len(draft.model) and draft.model[node] != grid[row, column]:
                    node += 1
                if node == len(draft.model):
                    add_node(draft, grid[row, column], signed(-1), fork)
                add_arc(draft, node, endings[column], 0.0)
        draft.entries.append(entries[same])


@inner
def _add_free(draft: Draft, table: ModelTable, variant: int, phones: Ints, after: int) -> int:
    """Add a chain of context-free `phones` (n,), and return its last node, or `after` if there are none."""
    for phone in phones:
        model = _model(draft, table, variant, (signed(NO_CONTEXT), phone, signed(NO_CONTEXT)))
        after = add_node(draft, model, signed(-1), after)
    return after


@inner
def _add_after_all(draft: Draft, model: int, sources: list[int]) -> int:
    """Add a node with an arc from each of `sources`."""
    node = add_node(draft, model, signed(-1), signed(-1))
    for source in sources:
        add_arc(draft, source, node, 0.0)
    return node


@inner
def _model(draft: Draft, table: ModelTable, variant: int, triphone: tuple[int, int, int]) -> int:
    """The model of a (left, phone, right), or failing that the phone's own. If there is neither, note it."""
    left, phone, right = triphone
    key = (phone * table.n_contexts + left) * table.n_contexts + right
    low, high = 0, len(table.keys)
    while low < high:
        middle = (low + high) // 2
        if table.keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    if low < len(table.keys) and table.keys[low] == key:
        return signed(table.models[low])
    if table.plain[phone] < 0 and len(draft.missing) < 4 * _MOST_MISSING:
        for number in (variant, left, phone, right):
            draft.missing.append(number)
    return signed(table.plain[phone])


@inner
def _models(draft: Draft, table: ModelTable, variant: int, triphones: tuple[Ints, int, Ints]) -> Ints:
    """(lefts, rights) the models of one phone, given as (lefts, phone, rights)."""
    lefts, phone, rights = triphones
    grid = np.empty((len(lefts), len(rights)), np.int64)
    for row in range(len(lefts)):
        for column in range(len(rights)):
            grid[row, column] = _model(draft, table, variant, (lefts[row], phone, rights[column]))
    return grid


@inner
def _first_alike(grid: Ints) -> Ints:
    """(rows,) for each row of `grid` (rows, columns), the first that equals it."""
    rows, columns = grid.shape
    first = np.empty(rows, np.int64)
    for row in range(rows):
        other, column = 0, 0
        while column < columns:
            if grid[other, column] == grid[row, column]:
                column += 1
            else:
                other, column = other + 1, 0
        first[row] = other
    return first
