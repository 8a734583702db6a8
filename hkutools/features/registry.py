"""Front ends by name: the built-in ones, and those that other packages register as entry points."""

import functools
import pkgutil
from typing import TYPE_CHECKING

from hkutools.errors import HkuError, did_you_mean, log
from hkutools.features.front_end import USUAL_PERIOD, CepstralFrontEnd, FrontEnd
from hkutools.features.kinds import configured_kind
from hkutools.formats.config import keys
from hkutools.formats.config.reader import Config

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "hkutools.front_ends"
# A module is imported when its front end is named, even to read stored features, so it imports large libraries late.
BUILT_IN = {
    "HTK": "hkutools.features.front_ends.htk:HtkFrontEnd",
    "PSF": "hkutools.features.front_ends.psf:PsfFrontEnd",
    "ETSI_BASIC": "hkutools.features.front_ends.etsi:BasicFrontEnd",
    "ETSI_ADVANCED": "hkutools.features.front_ends.etsi:AdvancedFrontEnd",
    "BOTTLENECK": "hkutools.features.front_ends.bottleneck:BottleneckFrontEnd",
    "ENCODER": "hkutools.features.front_ends.encoder:EncoderFrontEnd",
}


def front_end_names(config: Config) -> list[str]:
    """The front ends that a configuration names. The first makes the features, and may use the other.

    FRONTEND names one. A front end whose name is also a key, as in BOTTLENECK = FILE, is named by setting that key.
    """
    by_key = [name for name in BUILT_IN if name in keys.KNOWN and config.find(name)]
    if len(by_key) > 1:
        raise config.error(by_key[1], f"it cannot go with {by_key[0]}; remove one of the lines")
    return list(dict.fromkeys([*by_key, config.text("FRONTEND", "HTK").upper()]))


def front_end_types(config: Config) -> list[type[FrontEnd]]:
    """The classes of `front_end_names`."""
    try:
        return [_registered(name) for name in front_end_names(config)]
    except LookupError as error:
        raise config.error("FRONTEND", error.args[0]) from None


def file_keys(config: Config) -> list[str]:
    """The keys with which the configuration's front ends name their files."""
    return [
        key for front_end in front_end_types(config) for key in (*front_end.file_keys, *front_end.optional_file_keys)
    ]


def make_front_end(config: Config) -> FrontEnd:
    """Build the configuration's front end, which loads its files."""
    types, name = front_end_types(config), front_end_names(config)[0]
    if config.flag("USESILDET", False):
        raise config.error("USESILDET", "the speech detector is not supported; remove the line")
    known = [*(key for front_end in types for key in front_end.keys), *file_keys(config)]
    if config.find("PROJECTION") and "PROJECTION" not in known:
        raise config.error("PROJECTION", "it projects an encoder's frames; set ENCODER too, or remove the line")
    for key in dict.fromkeys(setting.key for setting in config.settings):
        if key.startswith(keys.FRONT_END_PREFIX) and key not in known and config.find(key):
            log.warning("%s", config.error(key, f"no effect, as {name} has no such key{did_you_mean(key, known)}"))
    for key in (key for front_end in types for key in front_end.file_keys):
        if not config.find(key):
            raise config.error(key, f"give the file that the front end {name} needs")
    try:
        return types[0](config)
    except OSError as error:
        raise HkuError(f"the front end {name} cannot read it: {error.strerror or error}", error.filename) from None


def cepstral_front_end(config: Config) -> CepstralFrontEnd:
    """The front end as it makes MFCC_0, for methods that model the filter bank and the DCT, such as VTS."""
    if configured_kind(config, "TARGETKIND").base not in ("MFCC", "ANON"):
        raise config.error("TARGETKIND", "only MFCC is a linear function of log filter-bank outputs")
    front_end = make_front_end(config.updated(TARGETRATE=USUAL_PERIOD, TARGETKIND="MFCC_0"))
    assert isinstance(front_end, CepstralFrontEnd), "the others refuse MFCC"
    return front_end


@functools.cache
def _registered(name: str) -> type[FrontEnd]:
    """The class that is registered under `name`. A LookupError says why there is none."""
    if name in BUILT_IN:
        built_in: type[FrontEnd] = pkgutil.resolve_name(BUILT_IN[name])
        return built_in
    installed = _entry_points()
    if name not in installed:
        names = [*BUILT_IN, *installed]
        problem = f"expected one of {', '.join(names)}{did_you_mean(name, names)}"
        raise LookupError(f"{problem}; if another package provides it, install that")
    try:
        found = installed[name].load()
    except (ImportError, AttributeError) as error:
        raise LookupError(f"cannot load {installed[name].value} ({error}); install its package again") from None
    if not (isinstance(found, type) and issubclass(found, FrontEnd)):
        raise LookupError(f"{installed[name].value} must be a subclass of hkutools.FrontEnd")
    return found


def _entry_points() -> dict[str, EntryPoint]:
    # Late, since importing this and scanning the installed packages would slow every short command.
    from importlib.metadata import entry_points

    return {entry.name.upper(): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
