"""A front end's configuration as a recogniser stores it, which spares that from knowing which it has."""

from collections.abc import Mapping

from hkutools.errors import log
from hkutools.features import registry
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config

_VERSION_1_NAMES = frozenset({"HTK", "PSF", "ETSI_BASIC", "ETSI_ADVANCED"})  # the values of FRONTEND
_NEEDS_AUDIO = "a recogniser starts from audio; give feat-extract's configuration too"


def front_end_files(config: Config) -> dict[str, str]:
    """Maps each key that names one of the front end's files to that file's path."""
    return {key: config.text(key, "") for key in registry.file_keys(config) if config.find(key)}


def extraction_config(extraction: Config, loading: Config) -> Config:
    """The configuration that takes audio through the whole front end.

    `extraction` is feat-extract's, and `loading` is the one with which the decoder loads the stored features. A
    bottleneck network may be in either, since it also takes stored filter-bank outputs.
    """
    if loading.find("APPENDKIND") and not extraction.find("APPENDKIND"):
        problem = "it has no effect in -C, as it needs the audio; move it to --coding"
        log.warning("%s", loading.error("APPENDKIND", problem))
    if loading.find("BOTTLENECK") and not extraction.find("BOTTLENECK"):
        extraction = extraction.updated(TARGETKIND="USER", BOTTLENECK=loading.text("BOTTLENECK", ""))
    if registry.front_end_types(extraction)[0].target_kind(extraction).base == "WAVEFORM":
        raise extraction.error("TARGETKIND", _NEEDS_AUDIO)
    if registry.front_end_names(extraction)[0] in ("HTK", "BOTTLENECK") and not extraction.find("TARGETRATE"):
        raise extraction.error("TARGETRATE", _NEEDS_AUDIO)
    if extraction.flag("ETSIDROPFRAMES", False):
        problem = "a recogniser keeps every frame, so that its times are right"
        log.warning("%s", extraction.error("ETSIDROPFRAMES", problem))
    return extraction


def statics_config(config: Config) -> Config:
    """The configuration without the qualifiers of TARGETKIND that can be added when the features are loaded."""
    kind = registry.front_end_types(config)[0].target_kind(config)
    # ETSI's server computes the derivatives before it drops frames.
    has_derivatives = config.flag("ETSISERVER", False) or config.flag("ETSIDROPFRAMES", False)
    return config.updated(TARGETKIND=kind.minus("NZ" if has_derivatives else "DATNZ"))


def loading_config(config: Config) -> Config:
    """The configuration without the keys that are errors unless the input is audio."""
    return config.without("SOURCERATE", "APPENDKIND")


def suits_version_1(config: Config) -> bool:
    """Whether the releases that read only version 1 of a recogniser have this front end."""
    named = config.text("FRONTEND", "HTK").upper()
    return named in _VERSION_1_NAMES and registry.front_end_names(config)[0] in (named, "BOTTLENECK")


def packed_reader(config: Config, files: Mapping[str, str]) -> FeatureReader:
    """A reader for a recogniser's configuration and files. It drops no frames, since times are counted in them."""
    return FeatureReader(config.without("ETSIDROPFRAMES").updated(**files))
