"""What both decoders promise through the `Decoder` interface."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from ngram_tasks import tiny_task

from hkutools.data.batch import Batch
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.scorer import state_mixtures
from hkutools.search.decoder import BatchDecoder
from hkutools.search.graph.building import make_decoder
from hkutools.search.ngram.decoder import NgramDecoder
from hkutools.search.options import Request, SearchOptions

TASK = tiny_task(0, "monophones")
OPTIONS = SearchOptions(grammar_scale=1.5, penalty=2.0, pronunciation_scale=0.5)
UTTERANCES = [TASK.frames(seed, length) for seed, length in enumerate([70, 30, 50])]
SOURCES = [Source(name, name) for name in "abc"]
BATCH = Batch(SOURCES, np.concatenate(UTTERANCES), np.array([0, 70, 100, 150]), TASK.hmms.kind, 100000)


def graph_decoder(hmms, options=OPTIONS):
    words = [None, "A", "AB", "ABC", "CAB", None, None]
    arcs = [arc for word in range(1, 5) for arc in ((0, word, -float(word)), (word, 5, 0.0))]
    network = WordNetwork([*words, None], [*arcs, (5, 0, -0.5), (5, 6, 0.0), (7, 0, 0.0)], 7, 6)
    return make_decoder(hmms, TASK.dictionary, network, [], Config(), options)


def ngram_decoder(hmms):
    options = replace(OPTIONS, lattice_beam=10.0)
    return NgramDecoder.build(hmms, TASK.dictionary, TASK.language_model, Config(), options)


@pytest.fixture(params=[graph_decoder, ngram_decoder])
def build(request):
    return request.param


def test_a_batch_a_stream_and_a_copy_give_the_same_results(build):
    decoder, request = build(TASK.hmms), Request("model", nbest=3)
    results = decoder.decode(BATCH, request)
    assert pickle.loads(pickle.dumps(decoder)).decode(BATCH, request) == results
    for frames, result in zip(UTTERANCES, results, strict=True):
        search = decoder.start(request)
        search.advance(frames[:-5])
        assert search.finish(frames, BATCH.period) == result


def test_the_words_and_models_of_a_path_tile_the_utterance_and_sum_to_its_score(build):
    for result in build(TASK.hmms).decode(BATCH, Request("model", nbest=3)):
        assert result.complete and len(result.paths) == 3
        assert [path.score for path in result.paths] == sorted((path.score for path in result.paths), reverse=True)
        for path in result.paths:
            models = [model for word in path.words for model in word.models]
            for parts in (path.words, models):
                assert [0, *(part.end for part in parts)] == [*(part.start for part in parts), result.frames]
            assert [model.name for model in models] == [TASK.hmms.hmms[model.number].name for model in models]
            assert sum(word.score for word in path.words) == pytest.approx(path.score)
            assert sum(word.acoustic for word in path.words) + path.language == pytest.approx(path.score, abs=1e-2)


def test_an_adapter_gives_what_a_decoder_of_the_adapted_models_would(build):
    moved = replace(TASK.hmms, means=TASK.hmms.means * 0.5)

    def adapter(decoder, batch):
        return [(decoder.with_mixtures(state_mixtures(moved)), frames) for frames in batch.utterances()]

    decoder = build(TASK.hmms)
    plain = decoder.decode(BATCH, Request())
    assert BatchDecoder(decoder, adapter=adapter).decode(BATCH) == build(moved).decode(BATCH, Request()) != plain


def test_a_reweighted_graph_is_the_graph_that_those_weights_build():
    other = SearchOptions(grammar_scale=0.3, penalty=-7.0, pronunciation_scale=2.0)
    np.testing.assert_equal(graph_decoder(TASK.hmms).with_options(other).graph, graph_decoder(TASK.hmms, other).graph)
