"""The bottleneck front end (BOTTLENECK = FILE): a trained TDNN on HTK's log filter-bank outputs.

With APPENDKIND it makes tandem features: those of that kind, made by FRONTEND, follow the network's in each frame.
"""

from functools import cached_property

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features import registry, settings
from hkutools.features.front_end import FrontEnd
from hkutools.features.front_ends.htk import HtkFrontEnd
from hkutools.features.kinds import configured_kind
from hkutools.features.qualifiers import order
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.formats.native.bottleneck import read_bottleneck
from hkutools.model.kind import Kind

_FILTER_BANK = Kind.parse("FBANK")
# These keys apply to the finished feature vector, and not to its parts.
_WHOLE_VECTOR_KEYS = ("BOTTLENECK", "APPENDKIND", "MATTRANFN", "CMEANDIR", "CMEANMASK", "VARSCALEFN", "VARSCALEDIR")
# ETSI's front ends fix these keys, so beside one of those they apply only to the network's filter bank.
_FIXED_BY_ETSI = ("NUMCHANS", "LOFREQ", "HIFREQ", "WINDOWSIZE", "PREEMCOEF", "ADDDITHER", "ZMEANSOURCE")


class BottleneckFrontEnd(FrontEnd):
    """Makes a bottleneck network's features from audio, or from stored FBANK features."""

    keys = ("APPENDKIND",)
    file_keys = ("BOTTLENECK",)
    normalises_input = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._appended = FeatureReader(_appended_config(config)) if config.find("APPENDKIND") else None
        if self._appended is None and registry.front_end_names(config)[-1] not in ("HTK", "BOTTLENECK"):
            problem = "a bottleneck network takes HTK's filter bank, so this would have no effect"
            raise config.error("FRONTEND", f"{problem}; remove the line, or set APPENDKIND")
        self._network = read_bottleneck(config.text("BOTTLENECK", ""))
        self.dimension = self._network.layers[-1].size_out
        self.frame_shift = self._network.period / 1e7
        self.right_context = self._network.context
        self.bandwidth = settings.highest_frequency(config)
        if self._appended is not None:
            self._declare_appended(self._appended)

    def _declare_appended(self, reader: FeatureReader) -> None:
        other, kind = reader.front_end, configured_kind(self.config, "APPENDKIND")
        if other.period != self.period:
            problem = f"its frames are {other.period / 1e4:g} ms apart, and the network's {self.period / 1e4:g}"
            raise self.config.error("APPENDKIND", f"{problem}; train the network with TARGETRATE = {other.period}")
        self.dimension += other.dimension * (1 + order(kind, reader.maker.derivatives.highest)) - kind.has("N")
        self.right_context = max(self.right_context, other.right_context)
        self.bandwidth = max(self.bandwidth, other.bandwidth)

    @cached_property
    def _filter_bank(self) -> HtkFrontEnd:
        """The network's input stage. It is built on first use, since stored features need none of its keys."""
        return HtkFrontEnd(self.config.without("ETSISERVER").updated(TARGETKIND=_FILTER_BANK))

    def extract(self, audio: Audio) -> Floats:
        """The network's outputs (frames, dimension), followed in each frame by any features of APPENDKIND."""
        outputs = self._outputs(self._filter_bank.analyse(audio).statics)
        if self._appended is None:
            return outputs
        appended = self._appended.read(Source("APPENDKIND", "APPENDKIND", held=audio)).data
        # Front ends start together, but may end a few frames apart.
        return np.hstack([outputs, appended[np.minimum(np.arange(len(outputs)), len(appended) - 1)]])

    @classmethod
    def takes_stored(cls, kind: Kind) -> bool:
        """Whether stored features have yet to go through the network. USER features are taken to be its output."""
        return kind.base != "USER"

    def from_stored(self, stored: Features) -> Features:
        """The network's outputs for stored log filter-bank outputs."""
        require_filter_bank(stored)
        if self._appended is not None:
            raise HkuError("APPENDKIND needs the audio, and this file holds features; give that in its place")
        return Features(self._outputs(stored), self.kind, self.period)

    def _outputs(self, bands: Features) -> Floats:
        network, channels = self._network, bands.data.shape[1]
        if channels != network.channels:
            problem = f"{network.path} takes {network.channels} channels, not {channels}"
            raise HkuError(f"{problem}; make them from the audio with NUMCHANS = {network.channels}")
        if bands.period != network.period:
            problem = f"{network.path} takes a frame every {network.period / 1e4:g} ms, not {bands.period / 1e4:g}"
            raise HkuError(f"{problem}; make them from the audio with TARGETRATE = {network.period}")
        return network.apply(bands.data)


def _appended_config(config: Config) -> Config:
    kind = configured_kind(config, "APPENDKIND")
    if kind.base in ("ANON", "WAVEFORM"):
        raise config.error("APPENDKIND", "expected a kind of features, such as MFCC_0_D_A_Z")
    if config.flag("ETSIDROPFRAMES", False):
        raise config.error("ETSIDROPFRAMES", "the network's frames are all kept, so these must be too; remove the line")
    name = registry.front_end_names(config)[-1]
    if name == "BOTTLENECK":
        config = config.without("FRONTEND")
    elif name.startswith("ETSI"):
        config = config.without(*_FIXED_BY_ETSI)
    return config.without(*_WHOLE_VECTOR_KEYS).updated(TARGETKIND=kind)


def filter_bank_config(config: Config) -> Config:
    """The configuration that gives a network its input, from that of the models which align its training speech."""
    if config.find("BOTTLENECK"):
        raise config.error("BOTTLENECK", "give the configuration of models that use no network; remove the line")
    if registry.front_end_names(config) != ["HTK"]:
        raise config.error("FRONTEND", "a bottleneck network takes HTK's filter bank; align with models of that")
    return config.without(*_WHOLE_VECTOR_KEYS).updated(TARGETKIND=_FILTER_BANK)


def require_filter_bank(stored: Features, path: str | None = None) -> None:
    """Refuse stored features that are not FBANK, which is all that a network can take."""
    if stored.kind.minus("CK") != _FILTER_BANK:
        remedy = "give the audio, or extract it with TARGETKIND = FBANK"
        raise HkuError(f"it holds {stored.kind}, and a bottleneck network takes FBANK; {remedy}", path)
