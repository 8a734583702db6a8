"""Conversion of static or stored features to TARGETKIND: derivatives, CMVN and the input transform.

The order is HTK's: derivatives, mean, variance, and last the input transform, unless that takes the statics.
"""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.features.cmvn import SpeakerNormaliser
from hkutools.features.front_end import naming_file
from hkutools.features.kinds import configured_kind, resolved
from hkutools.features.qualifiers import Conversion, Derivatives
from hkutools.features.settings import integer, warn_of_fixed
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features, require_finite
from hkutools.formats.lists.script import Source
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind

_MAX_WINDOW = 100
_ADDED = "DATZ"  # the qualifiers that are computed from the statics


class TargetMaker:
    """Adds and drops qualifiers, and applies per-speaker CMVN and an input transform. Threads may share one."""

    def __init__(self, config: Config, transform: InputTransform | None) -> None:
        self.transform = transform
        self.speakers = SpeakerNormaliser(config)
        self.derivatives = derivative_filters(config)
        self._conversions: dict[tuple[int, int, int], Conversion] = {}
        self._warned = False

    @property
    def by_speaker(self) -> bool:
        """Whether the result may depend on the utterance's name."""
        return self.speakers.has_means or self.speakers.has_variances

    def make(self, features: Features, target: Kind, source: Source, starts: Ints | None = None) -> Features:
        """Convert features to `target`. With `starts`, they are several utterances that begin at those rows."""
        if self.transform is None and not self.by_speaker:
            return self.qualified(features, target, source.path, starts)
        stored, transform = features.kind, self.transform
        target = resolved(target, stored)
        speaker_mean = self.speakers.has_means and target.has("Z") and not stored.has("Z")
        wanted = target.minus("Z") if speaker_mean else target
        with np.errstate(all="ignore"):
            if transform and transform.before_qualifiers:
                frames = self._from_transformed_statics(transform, features, wanted, source.path, starts)
            else:
                frames = self.qualified(features, wanted, source.path, starts).data
            if speaker_mean:
                frames = self.speakers.centred(frames, target, source.name)
            if self.speakers.has_variances and self._is_scaled(stored, target):
                frames = self.speakers.scaled(frames, target, source.name)
            if transform and not transform.before_qualifiers:
                _require_kind(transform, target.minus("N"), transform.kind.minus("CKN"), source.path)
                frames = transform.apply(frames, source.path)
        require_finite(frames, source.path)
        return Features(frames, target, features.period)

    def qualified(self, features: Features, target: Kind, path: str, starts: Ints | None = None) -> Features:
        """Give features the qualifiers of `target`, with no per-speaker CMVN and no transform."""
        kind, (count, size) = features.kind, features.data.shape
        key = (kind.code, size, target.code)
        conversion = self._conversions.get(key)
        if conversion is None:
            with naming_file(path):
                conversion = Conversion(kind, size, resolved(target, kind), self.derivatives)
            self._conversions[key] = conversion
        values, finite = conversion.apply(features.data, np.array([0, count]) if starts is None else starts)
        if not finite:
            require_finite(features.data, path)
            raise HkuError("the values are so large that their derivatives overflow", path)
        return Features(values, conversion.target, features.period)

    def _from_transformed_statics(
        self, transform: InputTransform, features: Features, target: Kind, path: str, starts: Ints | None
    ) -> Floats:
        if target.has("N"):
            raise HkuError(f"_N in {target} cannot follow a <PREQUAL> input transform, which mixes the energy in", path)
        statics = self.qualified(features, target.minus("DAT" if features.kind.has("Z") else _ADDED), path, starts)
        _require_kind(transform, statics.kind, transform.kind.minus("CKDATN"), path)
        # No value is the energy any more, so _Z centres them all, as it does for USER.
        added = [letter for letter in _ADDED if target.has(letter) and not statics.kind.has(letter)]
        mixed = replace(statics, data=transform.apply(statics.data, path), kind=Kind.parse("USER"))
        return self.qualified(mixed, Kind.parse("_".join(["USER", *added])), path, starts).data

    def _is_scaled(self, stored: Kind, target: Kind) -> bool:
        """Whether variance scaling applies. As in HTK, features that gain no qualifier count as scaled already."""
        if self.transform or any(target.has(letter) and not stored.has(letter) for letter in _ADDED):
            return True
        if not self._warned:
            self._warned = True
            log.warning("VARSCALEFN has no effect, as in HTK, since %s needs no _D, _A, _T or _Z to be added", target)
        return False


def derivative_filters(config: Config) -> Derivatives:
    """The filters for _D, _A and _T, and with HIGHDIFF for a fourth derivative."""
    target = configured_kind(config, "TARGETKIND")
    keys = {"DELTAWINDOW": "D", "ACCWINDOW": "A", "THIRDWINDOW": "T"}
    if config.flag("HIGHDIFF", False):
        keys["FOURTHWINDOW"] = "T"
    # The window of a derivative that is not asked for may be anything.
    windows = [integer(config, key, 2, 1, _MAX_WINDOW) if target.has(letter) else 2 for key, letter in keys.items()]
    regression = Derivatives.regression(windows, config.flag("SIMPLEDIFFS", False))
    if not (config.text("FRONTEND", "").upper() == "ETSI_ADVANCED" and config.flag("ETSISERVER", False)):
        return regression
    # ETSI ES 202 050's server applies both of its filters to the statics.
    warn_of_fixed(config, "ETSI_ADVANCED", {"DELTAWINDOW": 4, "ACCWINDOW": 4, "SIMPLEDIFFS": False})
    lags = np.arange(-4.0, 5.0)
    return Derivatives((tuple(lags / 4), tuple((3 * lags**2 - 20) / 28), *regression.taps[2:]), (0, 0, 2, 3))


def configured_transform(config: Config, of_models: InputTransform | None) -> InputTransform | None:
    """The input transform of the models, or else that of MATTRANFN. If there are both, they must agree."""
    path = config.text("MATTRANFN", None)
    if path is None:
        return of_models

    from hkutools.formats.mmf import read_input_transform

    configured = read_input_transform(path)
    if of_models is None:
        return configured
    ours, theirs = configured.matrix, of_models.matrix
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-5):
        raise config.error("MATTRANFN", "the models have another input transform of their own; remove the line")
    return of_models


def _require_kind(transform: InputTransform, found: Kind, wanted: Kind, path: str) -> None:
    if found != wanted:
        problem = f"the input transform takes {transform.kind}, but the features are {found}"
        raise HkuError(f"{problem}; use the configuration that the models were trained with", path)
