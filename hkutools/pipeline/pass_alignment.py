"""Sets up the alignment of a training or adaptation pass: its corpus, transcripts, transforms and beams."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from hkutools.arrays import Ints
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import model_sequences
from hkutools.errors import UsageError
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.networks import WordNetwork
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import NO_TRANSFORMS, InputTransforms
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.options import SearchOptions
from hkutools.search.topology import topology
from hkutools.training.adaptation.alignment import Aligner, SecondSet, TrainingPass, Utterance
from hkutools.training.baum_welch import pruning
from hkutools.training.baum_welch.two_models import paired

if TYPE_CHECKING:
    from hkutools.search.graph.decoder import GraphDecoder

_ALIGNING_SET = ("ALIGNMODELMMF", "ALIGNHMMLIST", "ALIGNMODELDIR", "ALIGNMODELEXT")


class AlignmentSettings(NamedTuple):
    """How a pass aligns frames with Gaussians. A beam that is not given comes from the configuration."""

    beam: Beam = NO_BEAM
    occupancy_beam: float | None = None
    single_pass: bool = False  # the inputs are pairs; align the first of each, and train on the second
    transforms: InputTransforms = NO_TRANSFORMS


class WordLevel(NamedTuple):
    """The dictionary for word-level transcripts, and a word network if the transcripts are to come from decoding."""

    dictionary: Dictionary
    network: WordNetwork | None = None
    weights: SearchOptions = SearchOptions()  # the pass's own beam replaces theirs


def prepare_pass(inputs: Inputs, alignment: AlignmentSettings, words: WordLevel | None = None) -> TrainingPass:
    """Check every transcript and transform, and load a second set for aligning if the configuration names one."""
    corpus, hmms, transforms = _corpus(inputs, alignment.single_pass), inputs.hmms, alignment.transforms
    beam = pruning.configured_beam(inputs.config, alignment.beam)
    min_occupancy = pruning.min_occupancy(inputs.config, alignment.occupancy_beam)
    folders = transforms.input_folders(inputs)
    parents = transforms.parent_folders(folders)
    input_speakers, parent_speakers = transforms.used(inputs.config, corpus.sources, folders, parents)
    decoder, second_set = None, None
    transcripts: Sequence[Any]
    if words:
        decoder, transcripts = _decoder(inputs, words, corpus.sources, beam)
    elif _has_aligning_set(inputs.config):
        second_set, transcripts = _second_set(inputs, transforms, corpus.sources)
        second_set.inputs.check(filter(None, input_speakers))
    else:
        transcripts = model_sequences(corpus.sources, inputs.labels, hmms)
    searched = topology(second_set.inputs.hmms if second_set else hmms)
    aligner = Aligner(folders, parents, searched, beam, min_occupancy, decoder, second_set)
    utterances = [Utterance(*parts) for parts in zip(transcripts, input_speakers, parent_speakers, strict=True)]
    return TrainingPass(corpus, aligner, utterances)


def _decoder(
    inputs: Inputs, words: WordLevel, sources: Sequence[Source], beam: Beam
) -> tuple[GraphDecoder, Sequence[Any]]:
    """The decoder, and each utterance's words, or None where they are to be recognised."""
    from hkutools.search.graph.building import make_decoder, word_transcripts

    if _has_aligning_set(inputs.config):
        raise UsageError("a second set for aligning (ALIGNMODELMMF) needs transcripts that name models, not words")
    dictionary, network, weights = words
    transcripts = [] if network else word_transcripts(sources, inputs.labels, dictionary)
    decoder = make_decoder(inputs.hmms, dictionary, network, transcripts, inputs.config, replace(weights, beam=beam))
    return decoder, transcripts or [None] * len(sources)


def _has_aligning_set(config: Config) -> bool:
    return any(map(config.find, _ALIGNING_SET))


def _second_set(inputs: Inputs, transforms: InputTransforms, sources: Sequence[Source]) -> tuple[SecondSet, list[Ints]]:
    """The aligning set of two-model re-estimation, and each utterance's sequence of its models."""
    config = inputs.config
    second = replace(
        inputs,
        mmfs=config.text("ALIGNMODELMMF", "").split(),
        model_list=config.text("ALIGNHMMLIST", inputs.model_list),
        model_dir=config.text("ALIGNMODELDIR", None),
        model_ext=config.text("ALIGNMODELEXT", None),
    ).holding(config=config)
    own, trained = (model_sequences(sources, inputs.labels, hmms) for hmms in (second.hmms, inputs.hmms))
    aligning, pairing, chains = paired(second.hmms, inputs.hmms, own, trained, config.flag("ALIGNCOMPLEVEL", False))
    return SecondSet(transforms.second_set_folders(inputs, aligning), pairing), chains


def _corpus(inputs: Inputs, single_pass: bool) -> Corpus:
    if not single_pass:
        return inputs.corpus(cache_megabytes=0)
    sources, twins = inputs.pairs()
    first = FeatureReader(inputs.config.for_channel("HPARM1"), inputs.hmms.input_transform)
    second = FeatureReader(inputs.config.for_channel("HPARM2"))
    return inputs.corpus(sources, reader=first, twins=twins, twin_reader=second, cache_megabytes=0)
