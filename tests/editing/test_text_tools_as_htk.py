"""The text tools print and write what HTK's do, byte for byte."""

import pytest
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


@pytest.mark.usefixtures("htk")
@pytest.mark.parametrize("command", CALLS)
def test_more_random_calls_against_htk(ours, command):
    cases = list(random_results(command, range(STORED_SEEDS, STORED_SEEDS + 80)))
    assert len(cases) > 70
    for case in cases:
        assert ours(command, case) == case["expected"], case
