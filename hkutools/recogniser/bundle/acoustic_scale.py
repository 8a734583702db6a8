"""A recogniser's acoustic scale: the factor that makes its log-likelihoods comparable with a cepstral system's.

The aligner's costs and beams and the threshold between speech and noise are set for cepstra. A neural front end
separates the HMM states further, so its log-likelihood ratios are several times as large.
"""

from hkutools.recogniser.bundle.contents import Bundle

# Recognisers of version 1 store no scale. Those with a bottleneck network get these, which were tuned by hand.
_VERSION_1_PHONES, _VERSION_1_WORDS = 1 / 3, 1 / 6
_MOST_PHONE_STATES = 5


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
