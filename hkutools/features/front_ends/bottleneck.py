"""BOTTLENECK = FILE: features of the kind USER, which a trained network makes from the filter bank's outputs.

With APPENDKIND, features of that kind follow the network's in each frame. FRONTEND says how those are made.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hkutools.errors import HkuError
from hkutools.features import choice
from hkutools.features.front_end import about
from hkutools.features.front_ends.htk import HtkFrontEnd
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.formats.native.bottleneck import read_bottleneck
from hkutools.model.kind import Kind

_FILTER_BANK, _USER = Kind.parse("FBANK"), Kind.parse("USER")
# These keys concern the finished features, and not their parts.
_OF_THE_WHOLE = ("BOTTLENECK", "APPENDKIND", "MATTRANFN", "CMEANDIR", "CMEANMASK", "VARSCALEFN", "VARSCALEDIR")
# With one of ETSI's front-ends, these are the network's alone.
_FIXED_BY_ETSI = ("NUMCHANS", "LOFREQ", "HIFREQ", "WINDOWSIZE", "PREEMCOEF", "ADDDITHER", "ZMEANSOURCE")

Coder = Callable[[Audio, str], Features]  # also takes the name that a message is to give


class NetworkCoder:
    """Makes the statics. `coder` turns a configuration into a function that codes audio by it."""

    def __init__(self, config: Config, coder: Callable[[Config], Coder]) -> None:
        target = choice.kind_from_audio(config)
        if target.base != "USER" or target.has("E") or target.has("0"):
            raise config.error("BOTTLENECK", f"the network makes USER, not {target}; set TARGETKIND = USER")
        self._config = config
        self._appended = coder(_appended_config(config)) if config.find("APPENDKIND") else None
        if self._appended is None and choice.front_end_name(config) != "HTK":
            problem = "a bottleneck network takes HTK's filter bank, so this would have no effect"
            raise config.error("FRONTEND", f"{problem}; remove the line, or set APPENDKIND")
        self._network = read_bottleneck(config.text("BOTTLENECK", ""))

    @cached_property
    def _filter_bank(self) -> HtkFrontEnd:
        """Made late, since stored features need none of its keys."""
        return HtkFrontEnd(self._config.without("ETSISERVER"), _FILTER_BANK)

    def from_audio(self, audio: Audio, path: str) -> Features:
        """One utterance's statics."""
        filter_bank = self._filter_bank
        with about(path):
            made = self._through(filter_bank.analyse(audio)[0])
        if self._appended is None:
            return made
        more = self._appended(audio, path)
        if more.period != made.period:
            problem = f"its frames are {more.period / 1e4:g} ms apart, and the network's {made.period / 1e4:g}"
            raise self._config.error("APPENDKIND", f"{problem}; train the network with TARGETRATE = {more.period}")
        # Front-ends start together, but may end a few frames apart.
        rows = np.minimum(np.arange(len(made.data)), len(more.data) - 1)
        return replace(made, data=np.hstack([made.data, more.data[rows]]))

    def from_stored(self, stored: Features, path: str) -> Features:
        """The same from stored filter-bank outputs."""
        require_filter_bank(stored, path)
        if self._appended is not None:
            raise HkuError("APPENDKIND needs the audio, and this file holds features; give that in its place", path)
        with about(path):
            return self._through(stored)

    def _through(self, bands: Features) -> Features:
        network, channels = self._network, bands.data.shape[1]
        if channels != network.channels:
            problem = f"{network.path} takes {network.channels} channels, not {channels}"
            raise HkuError(f"{problem}; make them from the audio with NUMCHANS = {network.channels}")
        if bands.period != network.period:
            problem = f"{network.path} takes a frame every {network.period / 1e4:g} ms, not {bands.period / 1e4:g}"
            raise HkuError(f"{problem}; make them from the audio with TARGETRATE = {network.period}")
        return Features(network.apply(bands.data), _USER, bands.period)


def _appended_config(config: Config) -> Config:
    kind = choice.configured_kind(config, "APPENDKIND")
    if kind.base in ("ANON", "WAVEFORM"):
        raise config.error("APPENDKIND", "expected a kind of features, such as MFCC_0_D_A_Z")
    if config.flag("ETSIDROPFRAMES", False):
        raise config.error("ETSIDROPFRAMES", "the network's frames are all kept, so these must be too; remove the line")
    if choice.front_end_name(config).startswith("ETSI"):
        config = config.without(*_FIXED_BY_ETSI)
    return config.without(*_OF_THE_WHOLE).updated(TARGETKIND=kind)


def filter_bank_config(config: Config) -> Config:
    """The configuration that gives a network its input, from that of the models which align its training speech."""
    if config.find("BOTTLENECK"):
        raise config.error("BOTTLENECK", "give the configuration of models that use no network; remove the line")
    if choice.front_end_name(config) != "HTK":
        raise config.error("FRONTEND", "a bottleneck network takes HTK's filter bank; align with models of that")
    return config.without(*_OF_THE_WHOLE).updated(TARGETKIND=_FILTER_BANK)


def require_filter_bank(stored: Features, path: str) -> None:
    """Refuse stored features that a network cannot take."""
    if stored.kind.minus("CK") != _FILTER_BANK:
        remedy = "give the audio, or extract it with TARGETKIND = FBANK"
        raise HkuError(f"it holds {stored.kind}, and a bottleneck network takes FBANK; {remedy}", path)
