"""Per-speaker cepstral mean and variance normalisation (CMVN), from the files under CMEANDIR and VARSCALEDIR."""

import functools
import os

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, log
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.mask import masked
from hkutools.formats.transforms.cmvn import CmvnStatistics, read_cmvn, read_variance_scale, speaker_file
from hkutools.model.kind import Kind

_KEPT_SPEAKERS = 4096


class SpeakerNormaliser:
    """Applies CMVN. An utterance's name gives its speaker, whose statistics are read on first use."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.has_means = bool(config.find("CMEANDIR") or config.find("CMEANMASK"))
        self.has_variances = bool(config.find("VARSCALEFN"))
        if config.find("VARSCALEDIR") and not self.has_variances:
            log.warning("%s", config.error("VARSCALEDIR", "no effect without VARSCALEFN, the variance to scale to"))
        self._read = functools.lru_cache(_KEPT_SPEAKERS)(read_cmvn)

    def centred(self, frames: Floats, kind: Kind, name: str) -> Floats:
        """Subtract the speaker's mean, which may cover only the first values."""
        path, norm = self._norm("CMEAN", name)
        if norm.mean is None:
            raise HkuError("it has no <MEAN>; make it with hmm-init -c and -q m", path)
        lacking = "".join(letter for letter in "DATZ" if not norm.kind.has(letter))
        if norm.kind != kind.minus(lacking) or len(norm.mean) > frames.shape[1]:
            found = f"{len(norm.mean)} values of {norm.kind}"
            raise HkuError(f"a mean of {found} does not suit {frames.shape[1]} of {kind}; make it again", path)
        return frames - np.pad(norm.mean, (0, frames.shape[1] - len(norm.mean))).astype(np.float32)

    def scaled(self, frames: Floats, kind: Kind, name: str) -> Floats:
        """Scale the frames from the speaker's variance to the variance in VARSCALEFN."""
        path, norm = self._norm("VARSCALE", name)
        if norm.variance is None:
            raise HkuError("it has no <VARIANCE>; make it with hmm-init -c and -q v", path)
        size = len(norm.variance)
        if norm.kind != kind or size > frames.shape[1]:
            found = f"{size} values of {norm.kind}"
            raise HkuError(f"a variance of {found} does not suit {frames.shape[1]} of {kind}; make it again", path)
        if len(self._target) != size:
            raise self.config.error("VARSCALEFN", f"it has {len(self._target)} values, and {path} has {size}")
        if norm.variance.min() <= 0:
            raise HkuError(f"variance {norm.variance.argmin() + 1} is not above 0; check this speaker's audio", path)
        scale = np.ones(frames.shape[1], np.float32)
        scale[:size] = np.sqrt(self._target / norm.variance)
        return frames * scale

    @functools.cached_property
    def _target(self) -> Floats:
        return read_variance_scale(self.config.text("VARSCALEFN", ""))

    def _norm(self, stem: str, name: str) -> tuple[str, CmvnStatistics]:
        """The path and contents of the file that the keys which start with `stem` give for an utterance."""
        for key in (f"{stem}DIR", f"{stem}MASK"):
            if not self.config.find(key):
                raise self.config.error(key, f"each speaker's file is found by both {stem}DIR and {stem}MASK")
        subfolder = self._part(f"{stem}PATHMASK", name) if self.config.find(f"{stem}PATHMASK") else None
        path = speaker_file(self.config.text(f"{stem}DIR", ""), subfolder, self._part(f"{stem}MASK", name))
        if not os.path.exists(path):
            raise HkuError(f"no such file for the speaker of {name}; make it with hmm-init -c", path)
        return path, self._read(path)

    def _part(self, key: str, name: str) -> str:
        part = masked(self.config.text(key, ""), name)
        if part is None:
            raise self.config.error(key, f"it does not match {name}; a mask must cover the whole path")
        return part
