"""A recogniser that was packed with no beam prunes a large grammar, and searches a small one exactly."""

from types import SimpleNamespace

import numpy as np
from ngram_tasks import tiny_task

from hkutools.formats.config.reader import Config
from hkutools.formats.slf.networks import WordNetwork
from hkutools.recogniser.bundle.passes import MAX_UNPRUNED_NODES, make_decoder
from hkutools.search.beam import Beam
from hkutools.search.options import SearchOptions

TASK = tiny_task(0, "monophones")


def decoder_for(copies, options):
    words = ["A", "AB", "CAB"] * copies
    arcs = [arc for node in range(2, 2 + len(words)) for arc in ((0, node, 0.0), (node, 1, 0.0))]
    network = WordNetwork([None, None, *words], arcs, 0, 1)
    bundle = SimpleNamespace(language_model=None, dictionary=TASK.dictionary, graph=network, acoustic_scale=1.0)
    return make_decoder(bundle, SimpleNamespace(hmms=TASK.hmms, config=Config(), search=options))


def test_only_a_large_graph_with_no_beam_gets_pruning_and_its_best_path_stays():
    hmms = TASK.hmms
    states = [state for phone in "caba" for state in hmms.hmms[hmms.logical[phone]].states]
    frames = np.repeat(hmms.means[hmms.component_gaussian[hmms.state_start[states]]], 10, axis=0)
    small, large = decoder_for(1, SearchOptions()), decoder_for(MAX_UNPRUNED_NODES // 2, SearchOptions())
    assert small.options == SearchOptions()
    own = SearchOptions(beam=Beam(900))
    assert decoder_for(MAX_UNPRUNED_NODES // 2, own).options == own
    exact, pruned, unpruned = (
        decoder.recognise(frames, np.array([0, len(frames)]))[0]
        for decoder in (small, large, large.with_options(SearchOptions()))
    )
    assert pruned.words == unpruned.words == exact.words
    assert [word.name for word in pruned.words] == ["CAB"]
    assert pruned.active < 0.7 * unpruned.active
