"""Listening and aligning with features that look ahead, score sharply, and are not linear in the utterance's mean."""

import contextlib
from dataclasses import replace

import numpy as np
import packed
import pytest

from hkutools.features.vad.voicing import VadDecision, Voicing
from hkutools.formats.features import Features
from hkutools.model.kind import Kind
from hkutools.recogniser.align import long_form
from hkutools.recogniser.align.aligner import Aligner
from hkutools.recogniser.align.recording import FeatureSpan, Recording
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.recogniser.bundle.passes import make_engine
from hkutools.recogniser.transcribe.live import Stream
from hkutools.recogniser.transcribe.passes import PassResult
from hkutools.runtime.parallel.workers import Workers
from hkutools.search.ngram.searcher import Searcher


@pytest.mark.parametrize("like", [(0, 200), (600, 800)])
def test_a_stretch_takes_its_neighbours_mean_before_a_rectifier(like):
    def code(samples):
        levels = samples[::80, None]
        return Features(np.maximum(levels - levels.mean(), 0), Kind.parse("USER"), 100000)

    levels = np.random.default_rng(0).normal(0, 100, 810).astype("f4")
    levels[300:500] -= 400  # a long silence, which drags the mean down
    samples = np.repeat(levels, 80) + np.resize([0, 9], 64800)
    with contextlib.closing(Recording("a", 8000, 80, code, normalises_input=True)) as sound:
        sound.read([samples])
        found = sound.features(FeatureSpan(200, 600, like)).data[:, 0]
    assert found == pytest.approx(np.maximum(levels[200:600] - levels[slice(*like)].mean(), 0), abs=25)


def test_a_stream_holds_back_the_frames_that_a_network_will_still_change(phones, monkeypatch):
    engine, coded, held_back = make_engine(open_bundle("rec")), [], []

    def statics(samples):
        coded.append(engine.statics(samples))
        return coded[-1]

    monkeypatch.setattr(Searcher, "search_ahead", lambda s, m, f: held_back.append(len(coded[-1].data) - len(f)))
    stream = Stream(replace(engine, statics=statics, right_context=21), 16000)
    stream.feed(32768 * packed.say_phones([*packed.LEXICON.values()] * 4))
    assert held_back and min(held_back) >= 21 + packed.USE["DELTAWINDOW"]


def test_a_lead_that_proves_speech_with_cepstra_does_not_with_a_network(words):
    plain = make_engine(open_bundle("rec"))
    sharp = replace(plain, acoustic_scale=1 / 3)
    toneless = Voicing(harmonics=0.5, rise=3.0, swing=12.0)
    assert plain.decision(toneless, PassResult([], [], 8.0)) is VadDecision.SPEECH
    assert sharp.decision(toneless, PassResult([], [], 8.0)) is VadDecision.NOISE
    assert sharp.decision(toneless, PassResult([], [], 40.0)) is VadDecision.SPEECH


def test_with_a_network_a_word_must_fit_worse_before_it_is_skipped(phones, monkeypatch):
    bundle, text = open_bundle("rec"), Aligner(open_bundle("rec")).tokenise("back cab sack", "text")
    aligner = Aligner(bundle)
    searcher = aligner.prepare(text)
    samples = 32768 * packed.say_phones([packed.LEXICON[word] for word in ("back", "cab", "ab")])

    def gains(leaving, scale):
        monkeypatch.setattr(long_form, "_LEAVING_COST", leaving)
        sound = Recording("a", 16000, 160, lambda some: bundle.system.features(bundle.statics(some)))
        with contextlib.closing(sound):
            sound.read([samples])
            path = long_form.align(
                long_form.AlignmentTask(
                    replace(searcher, acoustic_scale=scale), sound, aligner.vocabulary.sayings(text)
                ),
                Workers(1),
            )
        return {step.token: step.log_ratio for step in path if step.token is not None}

    leaving = next(cost for cost in 2.0 ** np.arange(15, 0, -1) if 2 not in gains(cost, 1))
    plain, sharp = gains(leaving, 1), gains(leaving, 1 / 3)
    assert 2 in sharp and sharp[0] == pytest.approx(plain[0] / 3, rel=0.01)
