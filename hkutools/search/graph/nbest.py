"""The exact N best word strings, by A* search backwards through the Viterbi traceback (see tree_trellis.py)."""

from typing import NamedTuple

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inner, signed
from hkutools.search.graph.traceback import Traceback, new_traceback, set_record
from hkutools.search.graph.tree_trellis import (
    Suffixes,
    TreeTrellis,
    add_suffix,
    cell_at,
    cells_in_use,
    enlarged,
    extend,
    has_room,
    n_suffixes,
    new_suffixes,
    pop_best,
    start_from,
)
from hkutools.search.topology import LOG_TINY

MAX_CELLS = 2**25  # the suffixes' starting times, summed; beyond it the strings found so far are returned
# A search this close to the best score is quick, and exact whenever it finds enough strings.
_MARGINS = (15.0, 60.0, 240.0, 1000.0, float("inf"))


class NBestQuery(NamedTuple):
    """Which word strings an N-best search should return."""

    word_of: Ints  # (variants,) the id of each variant's word, or -1 for a word that does not tell strings apart
    n_strings: int
    forced: bool  # whether only `reference` will do
    reference: Ints  # (words,) ids as in `word_of`


@inner
def _as_records(arc_score: Floats, suffixes: Suffixes, found: list[int]) -> Traceback:
    """Follow the whole paths `found` from time 0, and replace each by its last record.

    `arc_score` is that of each incoming arc.
    """
    steps = 0
    for index in found:
        while index >= 0:
            steps += 1
            index = suffixes.items[index]["parent"]
    paths, used = new_traceback(steps), signed(0)
    for i in range(len(found)):
        index, t, previous = found[i], signed(0), signed(-1)
        total, _ = cell_at(suffixes, index, t)
        while index >= 0:
            suffix = suffixes.items[index]
            _, t = cell_at(suffixes, index, t)
            index = suffix["parent"]
            rest = cell_at(suffixes, index, t)[0] + arc_score[suffix["arc"]] if index >= 0 else 0.0
            set_record(paths, used, suffix["node"], t, previous, total - rest)
            previous = used
            used += 1
        found[i] = previous
    return paths


@inner
def _with_word(strings: dict[int, int], lengths: list[int], query: NBestQuery, string: int, word: int) -> int:
    """The id of the word string that is `word` and then `string`, or -1 if the forced reference does not end so.

    `strings` holds the ids of those met so far, and `lengths` counts the words of each.
    """
    length, reference = lengths[string], query.reference
    if query.forced and (length >= len(reference) or reference[len(reference) - 1 - length] != word):
        return -1
    key = string * len(query.word_of) + word
    if key not in strings:
        strings[key] = len(lengths)
        lengths.append(length + 1)
    return strings[key]


@inner
def _strings_above(trellis: TreeTrellis, query: NBestQuery, floor: float) -> tuple[Traceback, list[int]]:
    """The best paths with distinct word strings that score `floor` or more, in the form of `best_strings`."""
    incoming, graph = trellis.incoming, trellis.space.graph
    source, model, variant, word_of = incoming.source, graph.model, graph.variant, query.word_of
    strings, lengths = {signed(-1): signed(0)}, [signed(0)]  # string 0 has no words
    newest = {signed(-1): signed(-1)}  # the last suffix with each string and first node
    string_of = [signed(0)]  # the word string of each suffix
    found = [signed(0) for _ in range(0)]
    suffixes = start_from(trellis, new_suffixes(), graph.end, len(trellis.work.frame_best), floor)
    while len(found) < query.n_strings and cells_in_use(suffixes) < MAX_CELLS:
        parent, arc = pop_best(suffixes)
        if parent < 0:
            break
        node, string = source[arc], string_of[parent]
        if variant[node] >= 0 and word_of[variant[node]] >= 0:
            string = _with_word(strings, lengths, query, string, word_of[variant[node]])
            if string < 0:
                continue
        # A suffix is of no use at times when an earlier one with the same node and string is as good.
        key = string * len(model) + node
        equivalent = newest[key] if model[node] < 0 and key in newest else -1
        if node == 0 and (equivalent >= 0 or (query.forced and lengths[string] != len(query.reference))):
            continue
        extension = extend(trellis, suffixes, parent, arc, equivalent, floor)
        if extension.low > extension.high:
            continue
        if model[node] < 0:
            newest[key] = n_suffixes(suffixes)
        if node == 0:
            found.append(n_suffixes(suffixes))
        string_of.append(string)
        if not has_room(incoming, suffixes, extension):
            suffixes = enlarged(incoming, suffixes, extension)
        add_suffix(trellis, suffixes, extension, floor)
    return _as_records(incoming.score, suffixes, found), found


@inner
def best_strings(trellis: TreeTrellis, query: NBestQuery, best: float, beam: float) -> tuple[Traceback, list[int]]:
    """The best paths with distinct strings, within `beam` of Viterbi's score `best`.

    Returns chains of records, and the last record of each path, best first.
    """
    for margin in _MARGINS:
        chains, ends = _strings_above(trellis, query, max(best - min(margin, beam), LOG_TINY))
        if len(ends) == query.n_strings or margin >= beam:
            break
    return chains, ends
