"""The parameter kinds that a configuration names, such as TARGETKIND."""

from hkutools.errors import HkuError, log
from hkutools.features.qualifiers import check_kind
from hkutools.formats.audio.waveform import SOURCE_FORMATS
from hkutools.formats.config.reader import Config
from hkutools.model.kind import Kind


def configured_kind(config: Config, key: str) -> Kind:
    """The parameter kind that a key gives, or ANON if it is not set."""
    if config.text(key, "").upper() == "HAUDIO":
        raise config.error(key, "live audio is not supported; record to a file, and remove the line")
    try:
        kind = Kind.parse(config.text(key, "ANON"))
        check_kind(kind)
    except HkuError as error:
        # HTK takes an unknown source kind for ANON, and many configurations have a file format there.
        if key == "SOURCEKIND":
            if config.text(key, "").upper() not in SOURCE_FORMATS:
                log.warning("%s", config.error(key, f"{error}; it is ignored, as each file tells its own kind"))
            return Kind.parse("ANON")
        raise config.error(key, str(error)) from None
    return kind


def resolved(target: Kind, stored: Kind) -> Kind:
    """The target with ANON replaced: alone by the stored kind, and with qualifiers by the stored base kind."""
    if target.base != "ANON":
        return target
    qualifiers = str(target).removeprefix("ANON")
    return Kind.parse(stored.base + qualifiers) if qualifiers else stored
