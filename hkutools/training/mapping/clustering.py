"""Clustering utterances into environment classes, and training a GMM for each. The clustering method is ours.

Utterances are first grouped by k-means on their quietest frames, which are mostly noise. Then
a GMM is trained for each group, and utterances move to the likeliest GMM until few do.

Both steps also see the speaker: the quiet frames' mean is taken from the utterance's, and the GMMs describe the speech.
Grouping "by noise" therefore uses only how the quiet frames vary and how far they lie below the loud ones.
"""

from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, log
from hkutools.features.qualifiers import order
from hkutools.model.kind import Kind
from hkutools.training.baum_welch.statistics import Moments, total
from hkutools.training.estimators.kmeans import k_means, nearest
from hkutools.training.mapping.gmm import GmmTrainer
from hkutools.training.mapping.labelling import label_utterances
from hkutools.training.mapping.model import Environments, Mapping
from hkutools.training.mapping.settings import ROUNDS

_FEW_MOVES = 0.01
_GAP_WEIGHT = 0.8  # in clustering by noise, the weight of the gap to the loud frames, against all the spreads together
_TINY = 1e-6
_STARVED = 0.1  # a class is nearly empty if it has under this fraction of an equal share of the utterances


@dataclass(frozen=True)
class Clustering:
    """The classes that were found, and each utterance's class and length."""

    mapping: Mapping  # its biases are all zero
    labels: Ints  # (utterances,)
    lengths: Ints  # (utterances,) in frames


def _loudness(frames: Floats, kind: Kind) -> Floats:
    """Return each frame's energy or c0 or, where there is neither, the mean of its static values."""
    suppressed = kind.has("N")
    static = (frames.shape[1] + suppressed) // (1 + order(kind)) - suppressed
    if kind.has("E") + kind.has("0") > suppressed:
        return frames[:, static - 1]
    level: Floats = frames[:, :static].mean(axis=1)
    return level


def _description(frames: Floats, kind: Kind, by_noise: bool) -> Floats:
    """Describe an utterance for k-means, by the mean and standard deviation of its quietest quarter of frames.

    With `by_noise`, the description is the logs of that deviation and of the gap in level to the loudest quarter.
    """
    loudness, quarter = _loudness(frames, kind), (len(frames) + 3) // 4
    ranked = np.argsort(loudness, kind="stable")
    quiet = frames[ranked[:quarter]]
    if not by_noise:
        return np.concatenate([quiet.mean(axis=0), quiet.std(axis=0)])
    gap = loudness[ranked[-quarter:]].mean() - loudness[ranked[:quarter]].mean()
    logs: Floats = np.log(np.maximum(np.append(quiet.std(axis=0), gap), _TINY))
    return logs


def _standardised(descriptions: Floats, by_noise: bool) -> Floats:
    points: Floats = (descriptions - descriptions.mean(axis=0)) / np.maximum(descriptions.std(axis=0), _TINY)
    if by_noise:
        points[:, -1] *= _GAP_WEIGHT * (points.shape[1] - 1) ** 0.5
    return points


def _survey(by_noise: bool, batch: Batch) -> tuple[Floats, Ints, Moments]:
    descriptions = [_description(frames, batch.kind, by_noise) for frames in batch.utterances()]
    values = batch.frames.astype(np.float64)
    moments = Moments(np.array([float(len(values))]), values.sum(axis=0)[None], (values**2).sum(axis=0)[None])
    return np.array(descriptions), np.diff(batch.starts), moments


def _labels(classes: Environments, batch: Batch) -> Ints:
    return label_utterances(classes.table, batch.frames, batch.starts, exact=True)


def _k_means(points: Floats, count: int, generator: np.random.Generator) -> Ints:
    sample = points[generator.permutation(len(points))[:5000]]
    return nearest(points, k_means(points, count, generator, starts=4, sample=sample))


def _refill(labels: Ints, points: Floats, count: int) -> bool:
    """Give each nearly empty class half of the largest one, split along its first principal component."""
    starved = np.flatnonzero(np.bincount(labels, minlength=count) < max(1, _STARVED * len(labels) / count))
    for environment in starved:
        members = np.flatnonzero(labels == np.bincount(labels).argmax())
        centred = points[members] - points[members].mean(axis=0)
        along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        labels[members[np.argsort(along, kind="stable")[: len(members) // 2]]] = environment
    return len(starved) > 0


def cluster(
    corpus: Corpus, classes: int | Ints, components: int, rounds: int = ROUNDS, seed: int = 0, by_noise: bool = False
) -> Clustering:
    """Find a number of `classes`, or take `classes` as each utterance's known class, numbered from 0."""
    if isinstance(classes, int) and classes > len(corpus):
        raise HkuError(f"{classes} classes need more than {len(corpus)} utterances; lower --classes")
    descriptions, counts, sums = zip(*corpus.map(_survey, by_noise, "survey"), strict=True)
    lengths, moments = np.concatenate(counts), total(sums)
    mean = moments.first[0] / lengths.sum()
    variance = moments.second[0] / lengths.sum() - mean**2
    # A value that never changes tells the classes nothing, whatever variance it is given.
    variance = np.where(variance > 1e-12 * (1 + mean**2), variance, 1.0)
    trainer = GmmTrainer(corpus, lengths, mean, variance)
    if isinstance(classes, int):
        points = _standardised(np.concatenate(descriptions), by_noise)
        labels = _k_means(points, classes, np.random.default_rng(seed))
        _refill(labels, points, classes)
        environments = trainer.grow(labels, components)
        for _ in range(rounds):
            previous, labels = labels, np.concatenate(list(corpus.map(_labels, environments, "labelling")))
            refilled = _refill(labels, points, classes)
            environments = trainer.grow(labels, components) if refilled else trainer.refine(environments, labels, 2)
            log.debug("%d utterances changed class", (labels != previous).sum())
            if (labels != previous).mean() < _FEW_MOVES:
                break
    else:
        labels, environments = classes, trainer.grow(classes, components)
    for environment in np.flatnonzero(np.diff(environments.start) < components):
        size = environments.start[environment + 1] - environments.start[environment]
        log.warning("env%d has data for only %d of %d components", environment + 1, size, components)
    assert corpus.expected is not None
    return Clustering(Mapping(corpus.expected.kind, environments, np.zeros_like(environments.means)), labels, lengths)
