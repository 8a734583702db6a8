"""Cross-word expansion of one pronunciation: the fan-in and fan-out of models for its left and right contexts."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.runtime.compiled.jit import inner, signed
from hkutools.search.contexts import FREE, NO_CONTEXT, ModelTable

_MAX_MISSING = 10_000


class PhoneStrings(NamedTuple):
    """The phone string of each of the lexicon's variants, and the table of the phones' context-dependent models."""

    start: Ints  # (variants + 1,) offsets into `phones`
    phones: Ints
    table: ModelTable


class GraphBuilder(NamedTuple):
    """The growing lists of nodes and arcs of a graph under construction."""

    model: list[int]
    variant: list[int]
    source: list[int]
    target: list[int]
    arc_score: list[float]
    entries: list[int]  # the nodes at which the words so far are entered, by context
    exits: list[int]
    missing: list[int]  # the variant, left context, phone and right context of each model that was not found


@inner
def _int_list() -> list[int]:
    """An empty list whose type the compiler can tell."""
    return [signed(0) for _ in range(0)]


@inner
def new_builder() -> GraphBuilder:
    """A builder with no nodes."""
    return GraphBuilder(
        model=_int_list(),
        variant=_int_list(),
        source=_int_list(),
        target=_int_list(),
        arc_score=[0.0 for _ in range(0)],
        entries=_int_list(),
        exits=_int_list(),
        missing=_int_list(),
    )


@inner
def add_arc(builder: GraphBuilder, source: int, target: int, score: float) -> None:
    """Join two nodes."""
    builder.source.append(source)
    builder.target.append(target)
    builder.arc_score.append(score)


@inner
def add_node(builder: GraphBuilder, model: int, variant: int, after: int) -> int:
    """Add a node, with an arc from the node `after` unless that is -1."""
    node = len(builder.model)
    builder.model.append(model)
    builder.variant.append(variant)
    if after >= 0:
        add_arc(builder, after, node, 0.0)
    return node


@inner
def add_copy(builder: GraphBuilder, strings: PhoneStrings, variant: int) -> None:
    """Add a null node if `variant` is -1, or else a word of context-free phones. It has one entry and one exit."""
    builder.entries.append(len(builder.model))
    last = signed(-1)
    if variant >= 0:
        phones = strings.phones[strings.start[variant] : strings.start[variant + 1]]
        last = _add_free(builder, strings.table, variant, phones, last)
    builder.exits.append(add_node(builder, signed(-1), variant, last))


@inner
def add_word(builder: GraphBuilder, strings: PhoneStrings, variant: int, lefts: Ints, rights: Ints) -> None:
    """Add a word with an entry for each of the contexts `lefts`, and an exit for each of `rights`."""
    table = strings.table
    phones = strings.phones[strings.start[variant] : strings.start[variant + 1]]
    bound = [place for place in range(len(phones)) if table.as_left[phones[place]] != FREE]
    head, tail = bound[0], bound[-1]
    leading, trailing = phones[:head], phones[tail + 1 :]
    if head == tail:
        grid = _models(builder, table, variant, (lefts, phones[head], rights))
        _add_single_phone(builder, table, variant, grid, (leading, trailing))
        return

    inner_right = np.full(1, table.as_right[phones[bound[1]]])
    firsts = _models(builder, table, variant, (lefts, phones[head], inner_right))
    frontier = _int_list()
    entries = np.empty(len(lefts), np.int64)
    for row, same in enumerate(_first_equal_row(firsts)):
        if same == row:
            entries[row] = len(builder.model)
            before = _add_free(builder, table, variant, leading, signed(-1))
            frontier.append(add_node(builder, firsts[row, 0], signed(-1), before))
        builder.entries.append(entries[same])

    passed = 0  # the place in `bound` of the last phone that is not context-free
    for place in range(head + 1, tail):
        left = right = signed(NO_CONTEXT)
        if place == bound[passed + 1]:
            left = table.as_left[phones[bound[passed]]]
            right = table.as_right[phones[bound[passed + 2]]]
            passed += 1
        model = _model(builder, table, variant, (left, phones[place], right))
        frontier = [_add_after_all(builder, model, frontier)]

    inner_left = np.full(1, table.as_left[phones[bound[-2]]])
    lasts = _models(builder, table, variant, (inner_left, phones[tail], rights))
    alike = _first_equal_row(lasts.T.copy())
    if len(frontier) > 1 and alike.any():
        # A word of two phones would otherwise need an arc from each first model to each last.
        frontier = [_add_after_all(builder, signed(-1), frontier)]
    exits = np.empty(len(rights), np.int64)
    for column, same in enumerate(alike):
        if same == column:
            last = _add_after_all(builder, lasts[0, column], frontier)
            exits[column] = add_node(builder, signed(-1), variant, _add_free(builder, table, variant, trailing, last))
        builder.exits.append(exits[same])


@inner
def _add_single_phone(
    builder: GraphBuilder, table: ModelTable, variant: int, grid: Ints, free: tuple[Ints, Ints]
) -> None:
    """Add a word whose one model (lefts, rights) depends on both neighbours, with the `free` phones around it."""
    leading, trailing = free
    columns = _first_equal_row(grid.T.copy())
    endings = np.empty(len(columns), np.int64)
    exits = np.empty(len(columns), np.int64)
    distinct = _int_list()
    for column, same in enumerate(columns):
        if same == column:
            distinct.append(column)
            endings[column] = len(builder.model)
            last = _add_free(builder, table, variant, trailing, signed(-1))
            exits[column] = add_node(builder, signed(-1), variant, last)
        builder.exits.append(exits[same])

    entries = np.empty(len(grid), np.int64)
    for row, same in enumerate(_first_equal_row(grid)):
        if same == row:
            entries[row] = len(builder.model)
            fork = _add_free(builder, table, variant, leading, signed(-1))
            if fork < 0 and len(distinct) != 1:
                fork = add_node(builder, signed(-1), signed(-1), signed(-1))
            first = len(builder.model)
            for column in distinct:
                node = first
                while node < len(builder.model) and builder.model[node] != grid[row, column]:
                    node += 1
                if node == len(builder.model):
                    add_node(builder, grid[row, column], signed(-1), fork)
                add_arc(builder, node, endings[column], 0.0)
        builder.entries.append(entries[same])


@inner
def _add_free(builder: GraphBuilder, table: ModelTable, variant: int, phones: Ints, after: int) -> int:
    """Add a chain of context-free `phones` (n,), and return its last node, or `after` if there are none."""
    for phone in phones:
        model = _model(builder, table, variant, (signed(NO_CONTEXT), phone, signed(NO_CONTEXT)))
        after = add_node(builder, model, signed(-1), after)
    return after


@inner
def _add_after_all(builder: GraphBuilder, model: int, sources: list[int]) -> int:
    """Add a node with an arc from each of `sources`."""
    node = add_node(builder, model, signed(-1), signed(-1))
    for source in sources:
        add_arc(builder, source, node, 0.0)
    return node


@inner
def _model(builder: GraphBuilder, table: ModelTable, variant: int, triphone: tuple[int, int, int]) -> int:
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
    if table.plain[phone] < 0 and len(builder.missing) < 4 * _MAX_MISSING:
        for number in (variant, left, phone, right):
            builder.missing.append(number)
    return signed(table.plain[phone])


@inner
def _models(builder: GraphBuilder, table: ModelTable, variant: int, triphones: tuple[Ints, int, Ints]) -> Ints:
    """The models (lefts, rights) of one phone in each pair of contexts. `triphones` is (lefts, phone, rights)."""
    lefts, phone, rights = triphones
    grid = np.empty((len(lefts), len(rights)), np.int64)
    for row in range(len(lefts)):
        for column in range(len(rights)):
            grid[row, column] = _model(builder, table, variant, (lefts[row], phone, rights[column]))
    return grid


@inner
def _first_equal_row(grid: Ints) -> Ints:
    """For each row of `grid` (rows, columns), the index of the first row that equals it."""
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
