"""Anchors and faults, on paths that are written out."""

import itertools
import random

from hkutools.recogniser.align.doubts import _misfits
from hkutools.recogniser.align.pieces import Anchor, in_order
from hkutools.recogniser.align.search import AlignedSegment


def test_the_anchors_kept_are_the_most_that_go_forwards():
    def rises(anchors):
        return all(a.frame < b.frame and a.token < b.token for a, b in itertools.pairwise(anchors))

    for rng in map(random.Random, range(30)):
        found = sorted(Anchor(rng.randrange(9), rng.randrange(9), 0) for _ in range(8))
        most = max(size for size in range(9) if any(map(rises, itertools.combinations(found, size))))
        assert rises(in_order(found))
        assert len(in_order(found)) == most


def test_a_run_of_poor_words_is_flagged_and_a_single_one_is_not():
    gains = [200, -80, 200, 200, -80, -80, -80, 200, 200]
    path = [AlignedSegment(token, ("a",), 30 * token, (30 * token + 30,), gain) for token, gain in enumerate(gains)]
    assert [(fault.start, fault.end, fault.tokens) for fault in _misfits(path)] == [(120, 210, range(4, 7))]
