"""Building a recogniser bundle from its parts, with checks that they fit together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from hkutools.errors import HkuError, UsageError, did_you_mean, log
from hkutools.features import packing
from hkutools.features.reader import FeatureReader
from hkutools.features.target import configured_transform
from hkutools.formats.audio.waveform import MAX_RATE, MIN_RATE, Audio
from hkutools.formats.compression import expanded
from hkutools.formats.config.reader import Config, read_config
from hkutools.formats.grammar.reader import read_grammar
from hkutools.formats.lists.script import Source
from hkutools.model.hmmset import HmmSet
from hkutools.recogniser.bundle import acoustic_scale
from hkutools.recogniser.bundle.configs import portable
from hkutools.recogniser.bundle.contents import (
    Bundle,
    SpeakerTransform,
    System,
    check_rate,
    holding,
    open_bundle,
)
from hkutools.recogniser.bundle.passes import make_decoder
from hkutools.recogniser.bundle.saving import manifest_of
from hkutools.recogniser.bundle.words import load_trees, pause_words, with_needed_triphones
from hkutools.runtime.files import is_stream
from hkutools.runtime.journal import read_consistent
from hkutools.search.options import SearchOptions
from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts

_MOST_RECORDINGS = 20  # at most this many recordings are opened to find the sample rate


class AcousticModel(NamedTuple):
    """Trained HMMs, with the configuration and the mapping through which they were trained."""

    hmms: HmmSet
    list_file: str
    config: Config
    mapping_file: str | None = None


@dataclass(frozen=True)
class Parts:
    """The parts of a recogniser besides its acoustic model. Exactly one of `network`, `grammar` and `lm` is set."""

    dictionary: str
    network: str | None = None
    grammar: str | None = None
    lm: str | None = None
    coding: Sequence[str] = ()  # feat-extract's configurations, if they are not part of the model's
    sample_rate: int | None = None
    recordings: Sequence[Source] = ()  # training audio, from which the sample rate is found
    trees: str | None = None
    search: SearchOptions = field(default_factory=SearchOptions)
    pauses: Sequence[str] = ()  # by default, the words that are made only of sil and sp
    adaptation: OnlineMapping | Vts | None = None
    kernel: str | None = None
    first_pass: str | None = None  # another recogniser
    speaker_transform: SpeakerTransform | None = None
    acoustic_scale: float | Literal["auto"] | None = None  # None is "auto", unless version 1 can hold the recogniser
    description: str = ""


def build_bundle(model: AcousticModel, parts: Parts) -> Bundle:
    """Assemble a bundle. As a check, its front end is run and its decoders are built."""
    use = model.config.for_command("lm-decode" if parts.lm else "decode")
    coding = read_config(parts.coding, "feat-extract") if parts.coding else use
    coding = packing.extraction_config(coding, use)
    front_end_files = packing.front_end_files(coding)
    copied = (parts.dictionary, parts.network, parts.lm, parts.trees, parts.kernel, model.mapping_file)
    for path in filter(None, (*copied, *front_end_files.values())):
        if is_stream(path):
            raise HkuError("this is read twice, to check it and to copy it, so it must be an ordinary file", path)
    sample_rate = _sample_rate(coding, parts)
    first = open_bundle(parts.first_pass) if parts.first_pass else None
    bundle = Bundle(
        path="the recogniser",
        sample_rate=sample_rate,
        system=_system(model, parts, _coding(coding, sample_rate, bool(parts.coding)), _use(use)),
        dictionary_source=parts.dictionary,
        graph_source=read_grammar(parts.grammar) if parts.grammar else parts.network,
        lm_file=parts.lm,
        first_pass=replace(first.system) if first else None,
        speaker_transform=parts.speaker_transform,
        adaptation=parts.adaptation,
        kernel_file=parts.kernel,
        front_end_files=front_end_files,
        description=parts.description,
        stored=first.stored if first else None,
    )
    if conflict := manifest_of(bundle).conflict():
        raise UsageError(conflict)
    if first:
        _check_first_pass(first, bundle)
    _check_features(bundle)
    bundle.pauses = _pauses(bundle, parts.pauses)
    if parts.trees:
        load_trees(bundle.system.hmms, parts.trees)  # loading the trees checks that they belong to these models
    bundle = with_needed_triphones(bundle, (entry for entries in bundle.dictionary.words.values() for entry in entries))
    _check_search(bundle)
    bundle.acoustic_scale = _acoustic_scale(bundle, parts.acoustic_scale, packing.suits_version_1(coding))
    return bundle


def _acoustic_scale(bundle: Bundle, wanted: float | Literal["auto"] | None, suits_version_1: bool) -> float | None:
    """The scale to store. With None, the recogniser is written as version 1, and gets that version's values."""
    # Plain cepstra are the unit of the scale, however far apart an easy task's states lie.
    is_cepstral = suits_version_1 and not bundle.front_end_files
    if (wanted is None and suits_version_1) or (wanted == "auto" and is_cepstral):
        return None
    scale = acoustic_scale.measure(bundle) if wanted is None or wanted == "auto" else wanted
    return None if scale == 1 and is_cepstral else scale


def _system(model: AcousticModel, parts: Parts, coding: Config, use: Config) -> System:
    system = System(
        coding=coding,
        use=use,
        models_file=model.hmms.source,
        list_file=model.list_file,
        mapping_file=model.mapping_file,
        trees=parts.trees,
        search=parts.search,
    )
    transform = configured_transform(model.config, model.hmms.input_transform)
    return holding(system, hmms=replace(model.hmms, input_transform=transform))


def _sample_rate(coding: Config, parts: Parts) -> int:
    if parts.sample_rate:
        return parts.sample_rate
    if parts.recordings:
        return _commonest_rate(parts.recordings, coding)
    period = coding.number("SOURCERATE", 0)
    if not period:
        raise UsageError("models do not say what sample rate they were trained at; give it with --rate")
    if not 1e7 / MAX_RATE <= period <= 1e7 / MIN_RATE:
        raise coding.error("SOURCERATE", "expected the sample period in units of 100 ns (625 for 16 kHz)")
    return next((rate for rate in (11025, 22050, 44100, 48000) if abs(1e7 / rate - period) < 1), round(1e7 / period))


def _commonest_rate(recordings: Sequence[Source], coding: Config) -> int:
    reader = FeatureReader(coding)
    rates: Counter[int] = Counter()
    for source in recordings[:: 1 + len(recordings) // _MOST_RECORDINGS]:
        audio, _ = reader.load(source)
        if not isinstance(audio, Audio):
            raise HkuError("it holds features, which have no sample rate; give that with --rate", source.path)
        rates[round(audio.rate)] += 1
    ((rate, _),) = rates.most_common(1)
    if len(rates) > 1:
        log.warning("the recordings differ in sample rate; the recogniser takes the commonest, %d Hz", rate)
    return rate


def _coding(config: Config, sample_rate: int, separate: bool) -> Config:
    """The configuration from audio to stored features. Unless it is `separate`, it makes only the statics."""
    check_rate(config, sample_rate)
    coding = portable(config if separate else packing.statics_config(config))
    period = str(1e7 / sample_rate).removesuffix(".0")
    return coding if coding.find("SOURCERATE") else coding.updated(SOURCERATE=period)


def _use(config: Config) -> Config:
    if config.find("VARSCALEFN"):
        raise config.error("VARSCALEFN", "a new speaker has no file of variances; pack models that need none")
    if config.find("CMEANDIR"):
        log.warning("%s", config.error("CMEANDIR", "a new speaker has no file, so each utterance's own mean is used"))
    return portable(packing.loading_config(config))


def _check_first_pass(first: Bundle, bundle: Bundle) -> None:
    if first.first_pass or first.adaptation or first.kernel_file:
        raise HkuError("a first pass may not adapt or rescore; pack it without that", first.path)
    ours, theirs = ({one.key: one.value for one in each.system.coding.settings} for each in (bundle, first))
    differing = sorted(key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key))
    for key in sorted(bundle.front_end_files.keys() | first.front_end_files.keys()):
        paths = [each.front_end_files.get(key) for each in (bundle, first)]
        if len({path and expanded(read_consistent(path), path) for path in paths}) > 1:
            differing.append(key)
    if differing:
        raise HkuError(
            f"it codes audio with another {differing[0]}; both passes must store the same features", first.path
        )
    assert bundle.first_pass is not None
    if lacking := bundle.first_pass.hmms.logical.keys() - bundle.system.hmms.logical.keys():
        problem = f"it has models that {bundle.system.list_file} lacks, such as {min(lacking)}"
        raise HkuError(f"{problem}; both passes must have the same model names", first.path)


def _check_features(bundle: Bundle) -> None:
    """Check that a second of noise goes through the front end and suits the models."""
    noise = np.random.default_rng(0).normal(0, 1000, bundle.sample_rate).astype(np.float32)
    noise[: len(noise) // 2] /= 100  # so that ETSI's detector finds some speech
    statics = bundle.statics(noise, "the configuration")
    bundle.system.features(statics, "the configuration")


def _pauses(bundle: Bundle, given: Sequence[str]) -> tuple[str, ...]:
    words = bundle.dictionary.words
    for word in given:
        if word not in words:
            raise HkuError(f"it lacks the pause {word}{did_you_mean(word, words)}", bundle.dictionary.path)
    return tuple(dict.fromkeys([*pause_words(bundle.dictionary), *given]))


def _check_search(bundle: Bundle) -> None:
    for system in filter(None, (bundle.system, bundle.first_pass)):
        make_decoder(bundle, system)
        _ = system.mapping  # reading the mapping checks it against the models
        if bundle.adaptation:
            bundle.adaptation.adapter(system.hmms, system.config, system.mapping)
    if machines := bundle.kernel:
        from hkutools.search.acoustics import Acoustics
        from hkutools.training.kernels.score_space import ScoreSpace
        from hkutools.training.kernels.segments import Vocabulary

        system = bundle.system
        vocabulary = Vocabulary.of(system.hmms, bundle.dictionary, system.config, machines.words, machines.pauses)
        machines.check(ScoreSpace(vocabulary, Acoustics.of(system.hmms), system.search.beam, {}, None))
