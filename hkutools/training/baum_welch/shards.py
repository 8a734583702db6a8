"""Parallel training as in HERest: each shard saves its statistics, and a merge checks them and adds them up."""

import contextlib
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, log
from hkutools.formats.config.keys import HARMLESS
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source
from hkutools.formats.native.accumulators import Accumulators, read_accumulators, write_accumulators
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.search.topology import matrix_offsets
from hkutools.training.baum_welch.statistics import Moments, PassLikelihood, Statistics

MODELS, MAPPING = "models", "mapping"  # the settings whose values are digests
# These settings are stored under the flags that set them, by which messages name them too.
LABELLING, _SINGLE_PASS = "--labelling", "-r"
_KIND = "the kind of features to train on"
# How files are stored may differ from shard to shard, as when each holds another corpus.
_STORAGE_KEYS = """
    SOURCEFORMAT SOURCEKIND SOURCERATE HEADERSIZE BYTEORDER NATURALREADORDER NATURALWRITEORDER
    TARGETFORMAT SAVECOMPRESSED SAVEWITHCRC SAVEBINARY KEEPDISTINCT
"""
_FREE_KEYS = HARMLESS.union(_STORAGE_KEYS.split())
_MAX_SHOWN = 20


def digest(*parts: Any) -> str:
    """A short hash of arrays and plain values."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(repr(part.shape).encode() + part.astype("<f8").tobytes())
        else:
            state.update(ascii(part).encode())
    return state.hexdigest()[:32]


def models_digest(hmms: HmmSet) -> str:
    """A hash of the models' parameters and tying, which does not depend on the names of their files."""
    gaussians = hmms.means, hmms.variances, hmms.component_mean, hmms.component_variance
    mixtures = hmms.state_start, hmms.component_weight
    names = sorted((name, int(index)) for name, index in hmms.logical.items())
    models = np.array([index for hmm in hmms.hmms for index in (*hmm.states, -1, hmm.transitions)])
    return digest(str(hmms.kind), *gaussians, *mixtures, *hmms.transitions, names, models)


def feature_settings(config: Config) -> dict[str, str]:
    """The configuration keys that could change the statistics, with their values."""
    kept = (setting for setting in config.settings if setting.key not in _FREE_KEYS)
    return {f"{s.module}: {s.key}" if s.module else s.key: s.value.upper() for s in kept}


class Merged(NamedTuple):
    """The shards' summed statistics, and the settings that they have in common."""

    arrays: dict[str, Floats]
    fit: PassLikelihood
    settings: dict[str, str]


@dataclass(frozen=True)
class ShardJob:
    """One job of a sharded pass. Shards must agree in all their settings, and with those that the merge has."""

    command: str
    number: int  # 0 for the merge
    total: int  # 0 if unknown
    settings: dict[str, str]

    def save(
        self, path: str, sources: Sequence[Source], arrays: dict[str, Floats], fit: PassLikelihood, **more: str
    ) -> None:
        """Write this shard's accumulators, even if nothing was aligned: only the merge can tell if enough was."""
        if fit.frames:
            fit.report_skipped()
        else:
            log.warning("none of this shard's %d utterances has a path, so it adds nothing", fit.utterances)
        shard = Accumulators(
            command=self.command,
            number=self.number,
            total=self.total,
            settings={**self.settings, **more},
            utterances=[_identity(source) for source in sources],
            skipped=fit.skipped,
            frames=fit.frames,
            log_likelihood=fit.log_likelihood,
            arrays=arrays,
        )
        write_accumulators(path, shard)

    def merge(self, paths: Sequence[str], shapes: Mapping[str, tuple[int, ...]], signed: Sequence[str]) -> Merged:
        """Sum the shards in the order of their numbers, one file at a time. Only `signed` arrays may be negative."""
        ordered, settings = self._checked(paths)
        arrays: dict[str, Floats] = {name: np.zeros(shape) for name, shape in shapes.items()}
        fit = PassLikelihood()
        for path in ordered:
            shard = read_accumulators(path)
            fits = {name: array.shape for name, array in shard.arrays.items()} == shapes
            if not fits or any((array < 0).any() for name, array in shard.arrays.items() if name not in signed):
                raise HkuError("its sums cannot have come from these models; make this shard again", path)
            for name, array in shard.arrays.items():
                arrays[name] += array
            fit.add(PassLikelihood(shard.log_likelihood, shard.frames, len(shard.utterances), shard.skipped))
        fit.report_skipped()
        return Merged(arrays, fit, settings)

    def _checked(self, paths: Sequence[str]) -> tuple[list[str], dict[str, str]]:
        found: dict[int, str] = {}
        hashes: dict[str, Any] = {}
        problems: list[str] = []
        total, total_from = self.total, "--shards"
        common: tuple[dict[str, str], str] | None = None  # the first good shard's settings, and its path
        for path in paths:
            try:
                shard = read_accumulators(path)
                if shard.command != self.command:
                    raise HkuError(f"made by {shard.command}, not by {self.command}", path)
                if shard.number in found:
                    raise HkuError(f"shard {shard.number} is repeated: it is also {found[shard.number]}", path)
                found[shard.number] = path
                _compare(shard.settings, self.settings, "this merge", path, list(self.settings))
                common = common or (shard.settings, path)
                _compare(shard.settings, *common, path, list(common[0] | shard.settings))
                if not total:
                    total, total_from = shard.total, path
                if shard.total not in (0, total):
                    raise HkuError(f"it is one of {shard.total} shards, but {total_from} says {total}", path)
                hashes[path] = np.unique(np.fromiter(map(hash, shard.utterances), np.int64))
            except HkuError as error:
                problems.append(str(error))
        problems = problems or _gaps(found, total, total_from) or _overlaps(hashes)
        if problems or common is None:
            more = [f"and {len(problems) - _MAX_SHOWN} more"] * (len(problems) > _MAX_SHOWN)
            raise HkuError("\n".join(problems[:_MAX_SHOWN] + more))
        if not total:
            log.warning("taking shard %d to be the last; give --shards TOTAL to have that checked", max(found))
        return [found[number] for number in sorted(found)], common[0]


def _identity(source: Source) -> str:
    return os.path.abspath(source.path) + ("" if source.first is None else f"[{source.first},{source.last}]")


def _compare(own: Mapping[str, str], other: Mapping[str, str], other_name: str, path: str, names: list[str]) -> None:
    for name in names:
        if own.get(name) == other.get(name):
            continue
        if name == MODELS:
            problem = f"made with other models, or another model list, than {other_name}"
        elif name == MAPPING and name in own and name in other:
            problem = f"made with another mapping than {other_name}"
        elif name == MAPPING:
            problem = f"made {'with' if name in own else 'without'} --mapping, unlike {other_name}"
        else:
            problem = f"{name} was {own.get(name, 'not set')}, but is {other.get(name, 'not set')} in {other_name}"
        raise HkuError(f"{problem}; all the jobs of one pass need the same inputs", path)


def _gaps(found: Mapping[int, str], total: int, total_from: str) -> list[str]:
    last, known = total or max(found), f" of {total}" if total else ""
    missing = (n for n in range(1, last + 1) if n not in found)
    return [
        *(f"{path}: it is shard {n}, but {total_from} says there are {total}" for n, path in found.items() if n > last),
        *(f"shard {n}{known} is missing; make it with -p {n}, and list it" for n in missing),
    ]


def _overlaps(hashes: Mapping[str, Any]) -> list[str]:
    """Describe the utterances that are in two shards. Hashes find candidates in little memory, and names decide."""
    values, counts = np.unique(np.concatenate(list(hashes.values())), return_counts=True)
    repeated = values[counts > 1]
    owners: dict[str, str] = {}
    problems = []
    for path, own in hashes.items():
        suspects = set(np.intersect1d(own, repeated).tolist())
        names = [name for name in read_accumulators(path).utterances if hash(name) in suspects] if suspects else []
        if shared := [name for name in names if owners.setdefault(name, path) != path]:
            more = f", and {len(shared) - 1} more are in other shards" if shared[1:] else ""
            problems.append(f"{path}: {shared[0]} is also in {owners[shared[0]]}{more}; give each job its own list")
    return problems


@contextlib.contextmanager
def checked_update() -> Iterator[None]:
    """Turn a numerical failure into an error message, as statistics from files may be inconsistent."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except FloatingPointError, np.linalg.LinAlgError:
        raise HkuError("the shards' sums give no finite update, so nothing was written; make them again") from None


def is_single_pass(job: ShardJob) -> bool:
    """Whether the job belongs to a pass of single-pass retraining."""
    return job.settings.get(_SINGLE_PASS) == "on"


def save_statistics(job: ShardJob, path: str, sources: Sequence[Source], statistics: Statistics, kind: Kind) -> None:
    """Write a shard's Baum-Welch statistics, with the parameter kind that the new models will have."""
    arrays = statistics.moments._asdict()
    arrays |= {"transitions": statistics.transitions, "examples": statistics.examples.astype(np.float64)}
    job.save(path, sources, arrays, statistics.fit, **{_KIND: str(kind)})


def merge_statistics(job: ShardJob, paths: Sequence[str], hmms: HmmSet) -> tuple[Statistics, Kind]:
    """Sum the Baum-Welch statistics of the shards, and return them with the parameter kind of the new models."""
    rows = len(hmms.component_weight)
    shapes: dict[str, tuple[int, ...]] = {
        "occupancy": (rows,),
        "first": (rows, hmms.size),
        "second": (rows, hmms.size),
        "transitions": (int(matrix_offsets(hmms)[-1]),),
        "examples": (len(hmms.hmms),),
    }
    sums, fit, settings = job.merge(paths, shapes, signed=["first"])
    try:
        kind = Kind.parse(settings.get(_KIND, ""))
    except HkuError as error:
        raise HkuError(str(error), paths[0]) from None
    moments = Moments(sums["occupancy"], sums["first"], sums["second"])
    return Statistics(moments, sums["transitions"], np.minimum(sums["examples"], 2**62).astype(np.int64), fit), kind
