"""The configurations in a recogniser. They say how to make features and networks, and never name a file."""

from dataclasses import replace

from hkutools.errors import HkuError
from hkutools.features.registry import file_keys
from hkutools.formats.config import keys as config_keys
from hkutools.formats.config.keys.rules import Status
from hkutools.formats.config.reader import Config, read_lone_config

_MODULES = ("HPARM", "HNET", "HREC", "HDECODE")
# How files are found, read and written. None of these affects samples that are in memory.
_ABOUT_FILES = """
    SOURCEFORMAT TARGETFORMAT SAVECOMPRESSED SAVEWITHCRC NATURALWRITEORDER FORCEPKIND MATTRANFN LATFILEMASK
    CMEANDIR CMEANMASK CMEANPATHMASK VARSCALEFN VARSCALEDIR VARSCALEMASK VARSCALEPATHMASK
"""
KEPT = {
    key
    for module in _MODULES
    for key, rule in config_keys.TABLE[module].items()
    if rule.status == Status.HONOURED and key not in (*_ABOUT_FILES.split(), *config_keys.FILTERS)
} | {"CHKHMMDEFS", "USESILDET"}  # the front end must see the latter, to refuse it


def portable(config: Config) -> Config:
    """The settings that a recogniser keeps: the deciding one for each key, without its module prefix."""
    deciding = map(config.find, _portable_keys(config))
    return Config(tuple(replace(setting, module=None) for setting in deciding if setting))


def read_portable(path: str) -> Config:
    """Read a recogniser's configuration. HCONFIG is ignored, so that the recogniser behaves alike everywhere."""
    config = read_lone_config(path)
    allowed = _portable_keys(config)
    for setting in config.settings:
        if setting.key not in allowed:
            problem = f"a recogniser may not set {setting.key}, as only keys that name no file are allowed"
            raise HkuError(f"{problem}; make it with hku pack", setting.path, setting.line)
    return config


def _portable_keys(config: Config) -> list[str]:
    naming_files = file_keys(config)
    present = dict.fromkeys(setting.key for setting in config.settings if setting.key not in naming_files)
    return [key for key in present if key in KEPT or key.startswith(config_keys.FRONT_END_PREFIX)]
