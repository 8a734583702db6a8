"""The public Python API, which `import hkutools` hands out. See docs/api.md."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.corpus.batch import Batch, Expectation, check_magnitudes
from hkutools.corpus.stream import Corpus
from hkutools.corpus.transcripts import model_chains
from hkutools.errors import HkuError
from hkutools.formats import features as feature_files
from hkutools.formats.config import read_config
from hkutools.formats.dictionary import read_dictionary
from hkutools.formats.files import PathLike
from hkutools.formats.labels import LabelStore
from hkutools.formats.mmf import load_models, save_models
from hkutools.formats.script import Source, gather, parse_source
from hkutools.formats.slf import read_slf
from hkutools.frontend.reader import FeatureReader
from hkutools.mapping.file import read_mapping
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.parallel.workers import Workers
from hkutools.search.beam import Beam
from hkutools.search.decoder import Limits
from hkutools.search.graph import Weights
from hkutools.search.recognition import make_decoder
from hkutools.training.baum_welch import reestimate
from hkutools.training.update import UpdateRules


class Features(NamedTuple):
    """One utterance."""

    data: Floats  # (frames, values)
    kind: str = "USER"  # as in MFCC_0_D_A
    period: int = 100000  # from frame to frame, in 100 ns


class Word(NamedTuple):
    """A recognised word."""

    name: str
    start: float  # in seconds
    end: float
    score: float  # the log likelihood, with grammar score and penalty


def _paths(paths: PathLike | Sequence[PathLike]) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _checked(features: Features, expected: Expectation | None = None) -> feature_files.Features:
    data = np.array(features.data, np.float32, order="C")
    if data.ndim != 2 or not data.size:
        raise HkuError(f"found features of shape {data.shape}; expected (frames, values), with at least one of each")
    feature_files.require_finite(data, "the features")
    checked = feature_files.Features(data, Kind.parse(features.kind), features.period)
    if expected:
        expected.check(checked, "the features")
    return checked


def read_features(path: PathLike, *, config: PathLike | Sequence[PathLike] = ()) -> Features:
    """Read a feature file, or audio, as the configuration files' TARGETKIND."""
    found = FeatureReader(read_config(_paths(config))).read(parse_source(os.fspath(path)))
    return Features(found.data, str(found.kind), found.period)


def write_features(path: PathLike, features: Features) -> None:
    """Write an HTK feature file, uncompressed and with no checksum."""
    feature_files.write_features(path, _checked(features), False, False)


class Models:
    """A set of HMMs, from one or more MMFs. Without a model list, every model goes by its own name."""

    def __init__(self, mmfs: PathLike | Sequence[PathLike], model_list: PathLike | None = None) -> None:
        listed = None if model_list is None else os.fspath(model_list)
        self._set: HmmSet = check_magnitudes(load_models(_paths(mmfs), listed))

    @property
    def names(self) -> list[str]:
        return list(self._set.logical)

    @property
    def kind(self) -> str:
        return str(self._set.kind)

    def write(self, folder: PathLike, *, binary: bool = False) -> None:
        """Write each MMF into `folder`, under the name that it was read from."""
        save_models(self._set, os.fspath(folder), binary)

    def train(
        self,
        files: Sequence[PathLike],
        mlfs: PathLike | Sequence[PathLike],
        *,
        config: PathLike | Sequence[PathLike] = (),
        mapping: Mapping | None = None,
        iterations: int = 1,
        beam: float = 0.0,
        jobs: int | None = None,
    ) -> list[float]:
        """Re-estimate the models in place, as hmm-reest does. Returns each pass's log likelihood per frame."""
        hmms, sources = self._set, gather(_paths(files), None)
        if mapping:
            mapping._mapping.check_models(hmms)
        chains = model_chains(sources, LabelStore(_paths(mlfs)), hmms)
        corpus = Corpus(
            sources,
            FeatureReader(read_config(_paths(config))),
            Workers(jobs),
            Expectation(hmms.kind, hmms.size, hmms.source),
            mapping._mapping.apply if mapping else None,
        )
        curve = []
        for self._set, statistics in reestimate(hmms, corpus, chains, iterations, Beam(beam), UpdateRules()):
            curve.append(statistics.fit.per_frame)
        return curve


class Mapping:
    """A stochastic vector mapping, from a file of svm-estimate or mce-train."""

    def __init__(self, path: PathLike) -> None:
        self._mapping = read_mapping(os.fspath(path))

    def apply(self, features: Features) -> Features:
        """The compensated utterance."""
        found = _checked(features, self._mapping.expectation)
        batch = Batch([Source("", "")], found.data, np.array([0, len(found.data)]), found.kind, found.period)
        return features._replace(data=self._mapping.apply(batch).frames)


class Recogniser:
    """The search of `decode`, with the models as they are when it is made."""

    def __init__(
        self,
        models: Models,
        dictionary: PathLike,
        network: PathLike,
        *,
        config: PathLike | Sequence[PathLike] = (),
        penalty: float = 0.0,
        grammar_scale: float = 1.0,
        beam: float = 0.0,
    ) -> None:
        hmms, settings = models._set, read_config(_paths(config))
        self._expected = Expectation(hmms.kind, hmms.size, hmms.source)
        weights, limits = Weights(grammar_scale, penalty), Limits(Beam(beam))
        self._decoder = make_decoder(
            hmms, read_dictionary(dictionary), read_slf(network), [], settings, weights, limits
        )

    def decode(self, features: Features) -> list[Word] | None:
        """The best path's words by their output symbols, or None if there is no path."""
        found = _checked(features, self._expected)
        (best,) = self._decoder.recognise(found.data, np.array([0, len(found.data)]))
        if best is None:
            return None
        return [
            Word(
                name, word.start * found.period / 1e7, word.end * found.period / 1e7, sum(word.acoustic) + word.language
            )
            for word in best.words
            if (name := word.variant.pronunciation.output)
        ]
