"""The exact N best word strings, by A* search backwards through Viterbi's records (see tails.py)."""

from typing import NamedTuple

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inner, signed
from hkutools.search.graph.records import Records, new_records, set_record
from hkutools.search.graph.tails import (
    Tails,
    TreeTrellis,
    add_tail,
    cell_at,
    enlarged,
    extend,
    footprint,
    has_room,
    most_promising,
    n_tails,
    new_tails,
    planted,
)
from hkutools.search.topology import LOG_TINY

MOST_CELLS = 2**25  # the tails' starting times, summed; beyond it the strings found so far are returned
# A search this close to the best score is quick, and exact whenever it finds enough strings.
_MARGINS = (15.0, 60.0, 240.0, 1000.0, float("inf"))


class Wanted(NamedTuple):
    """The strings that a search is after."""

    word_of: Ints  # (variants,) a number for each one's word, or -1 for a word that does not tell strings apart
    n_strings: int
    forced: bool  # whether only `reference` will do
    reference: Ints  # (words,) numbered as in `word_of`


@inner
def _as_records(arc_score: Floats, tails: Tails, found: list[int]) -> Records:
    """Follow the whole paths `found` from time 0, and replace each by its last record.

    `arc_score` is that of each incoming arc.
    """
    steps = 0
    for index in found:
        while index >= 0:
            steps += 1
            index = tails.items[index]["parent"]
    paths, used = new_records(steps), signed(0)
    for i in range(len(found)):
        index, t, previous = found[i], signed(0), signed(-1)
        total, _ = cell_at(tails, index, t)
        while index >= 0:
            tail = tails.items[index]
            _, t = cell_at(tails, index, t)
            index = tail["parent"]
            rest = cell_at(tails, index, t)[0] + arc_score[tail["arc"]] if index >= 0 else 0.0
            set_record(paths, used, tail["node"], t, previous, total - rest)
            previous = used
            used += 1
        found[i] = previous
    return paths


@inner
def _with_word(strings: dict[int, int], lengths: list[int], wanted: Wanted, string: int, word: int) -> int:
    """The number of the string that is `word` and then `string`, or -1 if no wanted string ends so.

    `strings` numbers those met so far, and `lengths` counts the words of each.
    """
    length, reference = lengths[string], wanted.reference
    if wanted.forced and (length >= len(reference) or reference[len(reference) - 1 - length] != word):
        return -1
    key = string * len(wanted.word_of) + word
    if key not in strings:
        strings[key] = len(lengths)
        lengths.append(length + 1)
    return strings[key]


@inner
def _strings_above(trellis: TreeTrellis, wanted: Wanted, floor: float) -> tuple[Records, list[int]]:
    """As `best_strings`, but of the paths that score `floor` or more."""
    incoming, graph = trellis.incoming, trellis.space.graph
    source, model, variant, word_of = incoming.source, graph.model, graph.variant, wanted.word_of
    strings, lengths = {signed(-1): signed(0)}, [signed(0)]  # string 0 has no words
    newest = {signed(-1): signed(-1)}  # the last tail with each string and first node
    string_of = [signed(0)]  # each tail's
    found = [signed(0) for _ in range(0)]
    tails = planted(trellis, new_tails(), graph.end, len(trellis.work.frame_best), floor)
    while len(found) < wanted.n_strings and footprint(tails) < MOST_CELLS:
        parent, arc = most_promising(tails)
        if parent < 0:
            break
        node, string = source[arc], string_of[parent]
        if variant[node] >= 0 and word_of[variant[node]] >= 0:
            string = _with_word(strings, lengths, wanted, string, word_of[variant[node]])
            if string < 0:
                continue
        # A tail is of no use at times when an earlier one with the same node and string is as good.
        key = string * len(model) + node
        rival = newest[key] if model[node] < 0 and key in newest else -1
        if node == 0 and (rival >= 0 or (wanted.forced and lengths[string] != len(wanted.reference))):
            continue
        head = extend(trellis, tails, parent, arc, rival, floor)
        if head.low > head.high:
            continue
        if model[node] < 0:
            newest[key] = n_tails(tails)
        if node == 0:
            found.append(n_tails(tails))
        string_of.append(string)
        if not has_room(incoming, tails, head):
            tails = enlarged(incoming, tails, head)
        add_tail(trellis, tails, head, floor)
    return _as_records(incoming.score, tails, found), found


@inner
def best_strings(trellis: TreeTrellis, wanted: Wanted, best: float, beam: float) -> tuple[Records, list[int]]:
    """The best paths with distinct strings, within `beam` of Viterbi's score `best`.

    Returns chains of records, and the last record of each path, best first.
    """
    for margin in _MARGINS:
        chains, ends = _strings_above(trellis, wanted, max(best - min(margin, beam), LOG_TINY))
        if len(ends) == wanted.n_strings or margin >= beam:
            break
    return chains, ends
