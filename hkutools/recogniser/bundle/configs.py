"""The configurations in a recogniser. They say how to make features and networks, and never name a file."""

from dataclasses import replace

from hkutools.errors import HkuError
from hkutools.formats.config import keys as config_keys
from hkutools.formats.config.keys.rules import Status
from hkutools.formats.config.reader import Config, read_lone_config

_MODULES = ("HPARM", "HNET", "HREC", "HDECODE")
# How files are found, read and written. None of it bears on samples that are in memory.
_ABOUT_FILES = """
    SOURCEFORMAT TARGETFORMAT SAVECOMPRESSED SAVEWITHCRC NATURALWRITEORDER FORCEPKIND MATTRANFN LATFILEMASK
    BOTTLENECK CMEANDIR CMEANMASK CMEANPATHMASK VARSCALEFN VARSCALEDIR VARSCALEMASK VARSCALEPATHMASK
"""
KEPT = {
    key
    for module in _MODULES
    for key, rule in config_keys.TABLE[module].items()
    if rule.status == Status.HONOURED and key not in (*_ABOUT_FILES.split(), *config_keys.FILTERS)
} | {"CHKHMMDEFS", "USESILDET"}  # the front-end must see the latter, to refuse it


def portable(config: Config) -> Config:
    """The settings that decide the keys which a recogniser keeps, without their prefixes."""
    deciding = (config.find(key) for key in dict.fromkeys(setting.key for setting in config.settings) if key in KEPT)
    return Config(tuple(replace(setting, module=None) for setting in deciding if setting))


def read_portable(path: str) -> Config:
    """A recogniser's configuration. HCONFIG has no say in it, so the recogniser is the same everywhere."""
    config = read_lone_config(path)
    for setting in config.settings:
        if setting.key not in KEPT:
            problem = f"a recogniser may not set {setting.key}, as only keys that name no file are allowed"
            raise HkuError(f"{problem}; make it with hku pack", setting.path, setting.line)
    return config
