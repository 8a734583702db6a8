"""A recogniser's acoustic scale: the factor that makes its log-likelihoods comparable with a cepstral system's.

The aligner's costs and beams and the threshold between speech and noise are set for cepstra. A neural front end
separates the HMM states further, so its log-likelihood ratios are several times as large.
"""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.native.manifest import MIN_ACOUSTIC_SCALE
from hkutools.model.hmmset import HmmSet
from hkutools.model.names import PAUSE_MODELS
from hkutools.model.scorer import score_frames
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.search.acoustics import Acoustics

# What `measure` finds in nats a frame for MFCC systems of the digits and of LibriSpeech.
_CEPSTRAL_RATIO_OVER_SILENCE, _CEPSTRAL_RATIO_OVER_SPEECH = 17.0, 30.0
_CEPSTRAL_SPREAD = 2.0  # cepstral systems differ by this factor, so a scale that is no further below 1 counts as 1
_MOST_STATES, _FRAMES_EACH = 300, 8

# Recognisers of version 1 store no scale. Those with a bottleneck network get these, which were tuned by hand.
_VERSION_1_PHONES, _VERSION_1_WORDS = 1 / 3, 1 / 6
_MOST_PHONE_STATES = 5


def measure(bundle: Bundle) -> float:
    """Measure the acoustic scale from the models alone.

    Frames are drawn from the speech states. The median log-likelihood ratio of a frame's own state over the best
    silence state is compared with a cepstral system's. With no silence model, another state stands in for silence.
    """
    hmms, random = bundle.system.hmms, np.random.default_rng(0)
    pauses = {phone for word in bundle.pauses for entry in bundle.word_index.find(word) for phone in entry.phones}
    models = [hmms.hmms[hmms.logical[name]] for name in (*PAUSE_MODELS, *pauses) if name in hmms.logical]
    silence = sorted({state for model in models for state in model.states})
    speech = random.permutation(np.setdiff1d(np.arange(hmms.n_states), silence))[:_MOST_STATES]
    if len(speech) < 2:
        return 1.0
    mixtures, frames = Acoustics.of(hmms).mixtures, [_drawn(hmms, state, random) for state in speech]

    def scores(states: Ints) -> Floats:
        return np.concatenate([score_frames(mixtures, *pair)[0] for pair in zip(states, frames, strict=True)])

    if silence:
        rival = np.stack([score_frames(mixtures, state, np.concatenate(frames))[0] for state in silence]).max(axis=0)
    else:
        rival = scores(np.roll(speech, 1))
    ratio = float(np.median(scores(speech) - rival))
    scale = (_CEPSTRAL_RATIO_OVER_SILENCE if silence else _CEPSTRAL_RATIO_OVER_SPEECH) / max(ratio, 1.0)
    # Blunter models than cepstral ones are poorly trained, and narrower beams would only harm them.
    return 1.0 if scale * _CEPSTRAL_SPREAD >= 1 else max(float(f"{scale:.2g}"), MIN_ACOUSTIC_SCALE)


def _drawn(hmms: HmmSet, state: int, random: np.random.Generator) -> Floats:
    """Random frames from one state's mixture."""
    first, end = hmms.state_start[state : state + 2]
    weights = hmms.component_weight[first:end].astype(float)
    chosen = first + random.choice(len(weights), _FRAMES_EACH, p=weights / weights.sum())
    means, variances = hmms.means[hmms.component_mean[chosen]], hmms.variances[hmms.component_variance[chosen]]
    return np.asarray(random.normal(means, np.sqrt(variances)))


def alignment_scale(bundle: Bundle, states_per_model: float) -> float:
    """The acoustic scale for the aligner."""
    return bundle.acoustic_scale or _version_1_scale(bundle, has_phones=states_per_model <= _MOST_PHONE_STATES)


def speech_check_scale(bundle: Bundle) -> float:
    """The acoustic scale for telling speech from noise."""
    return bundle.acoustic_scale or _version_1_scale(bundle, has_phones=bundle.has_ngram)


def _version_1_scale(bundle: Bundle, has_phones: bool) -> float:
    if not bundle.front_end_files:
        return 1.0
    return _VERSION_1_PHONES if has_phones else _VERSION_1_WORDS
