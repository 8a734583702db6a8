"""The text tools print and write what HTK's do, byte for byte."""

import pytest
from live_htk import compare_each
from text_peer import CALLS, STORED_SEEDS, outcome, random_results, stored


@pytest.fixture
def ours(run, tmp_path):
    return lambda command, case: outcome(case, tmp_path, lambda *arguments: run(command, *arguments).out)


@pytest.mark.parametrize("command", CALLS)
def test_stored_results(ours, command):
    cases = stored(command)
    assert len(cases) > STORED_SEEDS
    for case in cases:
        assert ours(command, case) == case["expected"], case


@pytest.mark.usefixtures("htk_peer")
@pytest.mark.parametrize("command", CALLS)
def test_more_random_calls_against_htk(ours, command):
    compared = []

    def compare(seed):
        for case in random_results(command, [seed]):
            assert ours(command, case) == case["expected"], case
            compared.append(seed)

    compare_each(range(STORED_SEEDS, STORED_SEEDS + 80), compare)
    assert len(compared) > 70
