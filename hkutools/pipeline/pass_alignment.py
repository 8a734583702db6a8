"""What the stages of hmm-reest and mllr-adapt share: how a pass is to align the speech, and setting that up."""

from __future__ import annotations

import math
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
from hkutools.search.graph.expansion import Weights
from hkutools.search.topology import topology
from hkutools.training.adaptation.alignment import Aligner, Guide, Utterance
from hkutools.training.baum_welch.two_models import paired

if TYPE_CHECKING:
    from hkutools.search.graph.decoder import Decoder

_OCCUPANCY_BEAM = 10.0
_WIDEST_OCCUPANCY_BEAM = 15.0  # forward-backward itself drops what is smaller
_ALIGNING_SET = ("ALIGNMODELMMF", "ALIGNHMMLIST", "ALIGNMODELDIR", "ALIGNMODELEXT")


class Alignment(NamedTuple):
    """How a pass shares the frames out among the Gaussians: HERest's -t, -c and -r, and the transforms to use.

    Where a beam is not given, the configuration's holds.
    """

    beam: Beam = NO_BEAM
    occupancy_beam: float | None = None
    single_pass: bool = False  # the inputs are pairs; align the first of each, and train on the second
    transforms: InputTransforms = NO_TRANSFORMS

    def beams(self, config: Config) -> tuple[Beam, float]:
        """The beam, and the smallest occupancy that counts."""
        beam, occupancy_beam = self.beam, self.occupancy_beam
        if not beam.width:
            beam = Beam(*(_width(config, key, 0.0) for key in ("PRUNEINIT", "PRUNEINC", "PRUNELIM")))
        if occupancy_beam is None:
            occupancy_beam = _width(config, "MINFORPROB", _OCCUPANCY_BEAM)
        return beam, math.exp(-min(occupancy_beam, _WIDEST_OCCUPANCY_BEAM))


def _width(config: Config, key: str, default: float) -> float:
    if (width := config.number(key, default)) < 0:
        raise config.error(key, "expected a width of 0 or more")
    return width


class Words(NamedTuple):
    """The transcripts are of words in this dictionary; or with a network, they are to be recognised."""

    dictionary: Dictionary
    network: WordNetwork | None = None
    weights: Weights = Weights()


class Prepared(NamedTuple):
    """A pass that is ready to run. `utterances` goes with the corpus's sources."""

    corpus: Corpus
    aligner: Aligner
    utterances: list[Utterance]


def prepare(inputs: Inputs, alignment: Alignment, words: Words | None = None) -> Prepared:
    """Check every transcript and transform, and load the aligning set if the configuration names one."""
    corpus, hmms, transforms = _corpus(inputs, alignment.single_pass), inputs.hmms, alignment.transforms
    beam, min_occupancy = alignment.beams(inputs.config)
    folders = transforms.input_folders(inputs)
    parents = transforms.parent_folders(folders)
    input_sessions, parent_sessions = transforms.used(inputs.config, corpus.sources, folders, parents)
    decoder, guide = None, None
    transcripts: Sequence[Any]
    if words:
        decoder, transcripts = _decoder(inputs, words, corpus.sources, beam)
    elif _has_aligning_set(inputs.config):
        guide, transcripts = _guide(inputs, transforms, corpus.sources)
        guide.inputs.check(filter(None, input_sessions))
    else:
        transcripts = model_sequences(corpus.sources, inputs.labels, hmms)
    searched = topology(guide.inputs.hmms if guide else hmms)
    aligner = Aligner(folders, parents, searched, beam, min_occupancy, decoder, guide)
    utterances = [Utterance(*parts) for parts in zip(transcripts, input_sessions, parent_sessions, strict=True)]
    return Prepared(corpus, aligner, utterances)


def _decoder(inputs: Inputs, words: Words, sources: Sequence[Source], beam: Beam) -> tuple[Decoder, Sequence[Any]]:
    """The decoder, and each utterance's words or None."""
    from hkutools.search.graph.decoder import Limits
    from hkutools.search.graph.recognition import make_decoder, word_transcripts

    if _has_aligning_set(inputs.config):
        raise UsageError("a second set for aligning (ALIGNMODELMMF) needs transcripts of models, not --dictionary")
    dictionary, network, weights = words
    said = [] if network else word_transcripts(sources, inputs.labels, dictionary)
    decoder = make_decoder(inputs.hmms, dictionary, network, said, inputs.config, weights, Limits(beam))
    return decoder, said or [None] * len(sources)


def _has_aligning_set(config: Config) -> bool:
    return any(map(config.find, _ALIGNING_SET))


def _guide(inputs: Inputs, transforms: InputTransforms, sources: Sequence[Source]) -> tuple[Guide, list[Ints]]:
    """The second set of two-model re-estimation, and each utterance's chain of its models."""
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
    return Guide(transforms.guide_folders(inputs, aligning), pairing), chains


def _corpus(inputs: Inputs, single_pass: bool) -> Corpus:
    if not single_pass:
        return inputs.corpus(cache_megabytes=0)
    sources, twins = inputs.pairs()
    first = FeatureReader(inputs.config.for_channel("HPARM1"), inputs.hmms.input_transform)
    second = FeatureReader(inputs.config.for_channel("HPARM2"))
    return inputs.corpus(sources, reader=first, twins=twins, twin_reader=second, cache_megabytes=0)
