"""The tools for grammars, bigrams and lattices give HTK's results: the same bytes, or else the same paths."""

from pathlib import Path

import pytest
from lattice_cases import scored_paths
from live_htk import compare_each
from network_peer import CALLS, STORED_SEEDS, answered_by_htk, stored
from text_cases import language
from text_peer import outcome

from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.slf.networks import read_slf
from hkutools.formats.slf.reader import read_lattice


def read_as(reader, text):
    Path("text").write_text(text)
    loaded = reader("text")
    Path("text").unlink()
    return loaded


def sentences(text):
    network = read_as(read_slf, text)
    return language(network, 4) or language(network, 8)


def pronunciations(text):
    return {entry[:4] for entries in read_as(read_dictionary, text).words.values() for entry in entries}


def meaning(command, arguments, name, text):
    """A file's text or, where the numbering of its nodes is a matter of choice, what it says."""
    if command == "net-build" and name == "dict":
        return pronunciations(text)
    if command == "net-build" or (command == "lm-net" and not {"-n", "-m", "-w"} & set(arguments)):
        return sentences(text)
    if name.endswith(".lat") and "-m" in arguments:
        return sentences(text)
    if name.endswith(".lat") and "-n" in arguments and "-I" not in arguments:
        return {row[:3]: row[3] for row in scored_paths(read_as(read_lattice, text))}
    if name.endswith(".rec") and "-n" in arguments and "." in text:
        # An n-gram's scores may differ in the last bit.
        return {line.rpartition(" ")[0]: float(line.rpartition(" ")[2]) for line in text.splitlines()}
    # HTK escapes an opening quote, and we put quotes round the word.
    return [line.replace('"\'em"', "\\'em").split() if "'em" in line else line for line in text.split("\n")]


def check(run, command, case):
    ours, theirs = outcome(case, Path(), lambda *arguments: run(command, *arguments).out), case["expected"]
    assert ours["printed"] == theirs["printed"], case["arguments"]
    assert ours["written"].keys() == theirs["written"].keys(), case["arguments"]
    for name, text in ours["written"].items():
        found, expected = (meaning(command, case["arguments"], name, one) for one in (text, theirs["written"][name]))
        if isinstance(expected, dict):
            assert expected
            # HParse rounds each score to two decimals.
            expected = pytest.approx(expected, abs=0.03 if command == "net-build" else 0.002)
        assert found == expected, case["arguments"]


@pytest.mark.parametrize("command", CALLS)
def test_stored_results(run, command):
    cases = stored(command)
    assert cases
    for case in cases:
        check(run, command, case)


@pytest.mark.usefixtures("htk_peer")
@pytest.mark.parametrize("command", [command for command, (_, random_call) in CALLS.items() if random_call])
def test_more_random_calls_against_htk(run, command):
    _, random_call = CALLS[command]
    seeds = range(STORED_SEEDS, STORED_SEEDS + 60)
    compare_each(seeds, lambda seed: check(run, command, answered_by_htk(command, random_call(seed))))
