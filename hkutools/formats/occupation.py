"""HERest's statistics file (-s): each model's number of examples and its states' occupancies."""

from __future__ import annotations

from hkutools.arrays import Floats, Ints
from hkutools.formats.text import encode_text, quote_name
from hkutools.model.hmmset import HmmSet
from hkutools.model.order import table_order


def format_occupation(hmms: HmmSet, examples: Ints, state_occupancy: Floats) -> bytes:
    lines = []
    for number, index in enumerate(table_order(range(len(hmms.hmms)), lambda i: hmms.hmms[i].name), 1):
        hmm = hmms.hmms[index]
        states = "".join(f" {state_occupancy[state]:10f}" for state in hmm.states)
        lines.append(f"{number:4d} {quote_name(hmm.name, always=True):>14} {examples[index]:4d} {states}\n")
    return encode_text("".join(lines))
