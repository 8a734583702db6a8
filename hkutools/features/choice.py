"""What a configuration asks for: the target kind, the front-end and the derivative filters."""

import numpy as np

from hkutools.errors import HkuError, did_you_mean
from hkutools.features import front_end as base
from hkutools.features.front_end import FrontEnd
from hkutools.features.front_ends.htk import HtkFrontEnd
from hkutools.features.qualifiers import Derivatives, check_kind
from hkutools.formats.config.reader import Config
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind

# Each front-end, and what it makes when TARGETKIND is not set.
DEFAULT_KINDS = {"HTK": "WAVEFORM", "PSF": "USER", "ETSI_BASIC": "MFCC_E_0", "ETSI_ADVANCED": "MFCC_E_0"}
MAX_WINDOW = 100
_NO_LIVE_AUDIO = "live audio is not supported; record to a file, and remove the line"


def front_end_name(config: Config) -> str:
    """The value of FRONTEND."""
    name = config.text("FRONTEND", "HTK").upper()
    if name not in DEFAULT_KINDS:
        problem = f"expected one of {', '.join(DEFAULT_KINDS)}{did_you_mean(name, DEFAULT_KINDS)}"
        raise config.error("FRONTEND", problem)
    return name


def configured_kind(config: Config, key: str) -> Kind:
    """The parameter kind that a key gives, or ANON."""
    if config.text(key, "").upper() == "HAUDIO":
        raise config.error(key, _NO_LIVE_AUDIO)
    try:
        kind = Kind.parse(config.text(key, "ANON"))
        check_kind(kind)
    except HkuError as error:
        raise config.error(key, str(error)) from None
    return kind


def resolved(target: Kind, stored: Kind) -> Kind:
    """ANON alone stands for the stored kind, and with qualifiers for the stored base kind."""
    if target.base != "ANON":
        return target
    qualifiers = str(target).removeprefix("ANON")
    return Kind.parse(stored.base + qualifiers) if qualifiers else stored


def kind_from_audio(config: Config) -> Kind:
    """The kind that audio is turned into; WAVEFORM if it stays audio."""
    default = "MFCC_E_D_A" if _uses_server(config) else DEFAULT_KINDS[front_end_name(config)]
    if config.find("BOTTLENECK"):
        default = "USER"
    return resolved(configured_kind(config, "TARGETKIND").minus("CK"), Kind.parse(default))


def make_front_end(config: Config, target: Kind) -> FrontEnd:
    """The front-end that makes the statics of `target`."""
    name = front_end_name(config)
    if config.flag("USESILDET", False):
        raise config.error("USESILDET", "the speech detector is not supported; remove the line")
    if name == "HTK":
        return HtkFrontEnd(config, target)
    # Late imports: scipy and numba each take longer to load than HTK's features of 500 files to make.
    if name == "PSF":
        from hkutools.features.front_ends.psf import PsfFrontEnd

        return PsfFrontEnd(config, target)
    from hkutools.features.front_ends.etsi import AdvancedFrontEnd, BasicFrontEnd

    return BasicFrontEnd(config, target) if name == "ETSI_BASIC" else AdvancedFrontEnd(config, target)


def derivatives(config: Config) -> Derivatives:
    """The filters for _D, _A and _T, and with HIGHDIFF for a fourth derivative."""
    target = configured_kind(config, "TARGETKIND")
    keys = {"DELTAWINDOW": "D", "ACCWINDOW": "A", "THIRDWINDOW": "T"}
    if config.flag("HIGHDIFF", False):
        keys["FOURTHWINDOW"] = "T"
    # The window of a derivative that is not asked for may be anything.
    windows = [base.integer(config, key, 2, 1, MAX_WINDOW) if target.has(letter) else 2 for key, letter in keys.items()]
    regression = Derivatives.regression(windows, config.flag("SIMPLEDIFFS", False))
    if not _uses_server(config):
        return regression
    # ETSI ES 202 050's server applies both of its filters to the statics.
    base.warn_of_fixed(config, "ETSI_ADVANCED", {"DELTAWINDOW": 4, "ACCWINDOW": 4, "SIMPLEDIFFS": False})
    lags = np.arange(-4.0, 5.0)
    return Derivatives((tuple(lags / 4), tuple((3 * lags**2 - 20) / 28), *regression.taps[2:]), (0, 0, 2, 3))


def input_transform(config: Config, of_models: InputTransform | None) -> InputTransform | None:
    """The models' transform, or that of MATTRANFN. If there are both, they must agree."""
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


def _uses_server(config: Config) -> bool:
    return front_end_name(config) == "ETSI_ADVANCED" and config.flag("ETSISERVER", False)
