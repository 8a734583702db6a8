"""From a file of audio or of features to TARGETKIND, as on every load."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.features import choice
from hkutools.features.front_end import USUAL_PERIOD, FrontEnd, about
from hkutools.features.front_ends.bottleneck import Coder, NetworkCoder
from hkutools.features.front_ends.htk import CONVERTIBLE, from_filter_bank
from hkutools.features.target import TargetMaker
from hkutools.formats.audio.waveform import (
    TARGET_FORMATS,
    Audio,
    AudioSettings,
    decode_audio,
    encode_audio,
    with_period,
)
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features, Header, decode_features, encode_features, require_finite
from hkutools.formats.file_slices import Contents, sliced, whole
from hkutools.formats.lists.script import Source
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind
from hkutools.runtime.files import PathLike, write_bytes

_TURN_SECONDS = 0.005
_reading = threading.Lock()
# The commands whose results are times. The others can do without a frame period.
_TIMING_COMMANDS = ("decode", "lm-decode", "kernel-rescore")


class Joined(NamedTuple):
    """Utterances laid end to end."""

    frames: Floats  # (frames, size) float32
    starts: Ints  # (utterances + 1,) offsets into `frames`
    kind: Kind
    periods: list[int]  # each utterance's


class FeatureReader:
    """Threads may share one, and it can be pickled. `input_transform` is the models'; without it, MATTRANFN's holds."""

    def __init__(self, config: Config, input_transform: InputTransform | None = None) -> None:
        self.config = config
        self.input_transform = choice.input_transform(config, input_transform)
        self.maker = TargetMaker(config, self.input_transform)
        target = choice.configured_kind(config, "TARGETKIND")
        choice.configured_kind(config, "SOURCEKIND")
        self._target, self._target_base = target.minus("CK"), target.base
        self._audio_target = choice.kind_from_audio(config)
        self._audio_settings = replace(AudioSettings.from_config(config), lowest_rate=1)
        self._compressed = config.flag("SAVECOMPRESSED", False) or target.has("C")
        self._checksum = config.flag("SAVEWITHCRC", True) or target.has("K")
        self._order = "<" if config.flag("NATURALWRITEORDER", False) else ">"
        self._format = config.text("TARGETFORMAT", "HTK").upper()
        self._forced_kind = choice.configured_kind(config, "FORCEPKIND")
        self._gzips_audio, self._gzips_features = config.gzips("HWAVEOFILTER"), config.gzips("HPARMOFILTER")
        self._network = NetworkCoder(config, _coder) if config.find("BOTTLENECK") else None
        if config.find("APPENDKIND") and not self._network:
            raise config.error("APPENDKIND", "it follows a network's features; set BOTTLENECK too, or remove the line")
        self._front_end: FrontEnd | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Config, InputTransform | None]]:
        return FeatureReader, (self.config, self.input_transform)

    def read(self, source: Source) -> Features:
        """At least one frame of TARGETKIND, all finite."""
        return self._features(self.load(source)[0], source)

    def read_joined(self, sources: Sequence[Source], check: Callable[[Features, str], None]) -> Joined:
        """As `read` for each. `check` is given features and their path, and must refuse any that differ in size.

        Feature files of one kind are converted in one go, so that threads seldom wait.
        """
        stored = self._load_until_audio(sources)
        alike = [item for item in stored if isinstance(item, Features) and len(item.data)]
        uniform = len(alike) == len(sources) and len({(item.kind.code, item.data.shape[1]) for item in alike}) == 1
        if uniform and not self._changes_base(alike[0]) and not self.maker.by_speaker:
            # Should this fail, the files are taken one by one below, and the message names the right one.
            with contextlib.suppress(HkuError):
                joined = _end_to_end(alike)
                made = self.maker.make(replace(alike[0], data=joined.frames), self._target, sources[0], joined.starts)
                check(made, sources[0].path)
                return joined._replace(frames=made.data, kind=made.kind)
        done = [self._features(item, source) for item, source in zip(stored, sources, strict=False)]
        done += [self.read(source) for source in sources[len(done) :]]
        for features, source in zip(done, sources, strict=True):
            check(features, source.path)
        return _end_to_end(done)

    def _load_until_audio(self, sources: Sequence[Source]) -> list[Audio | Features]:
        stored: list[Audio | Features] = []
        try:
            with _turn():
                for source in sources:
                    stored.append(self.load(source)[0])
                    if isinstance(stored[-1], Audio):
                        break  # too large to hold many
        except HkuError:
            for item, source in zip(stored, sources, strict=False):
                self._features(item, source)  # an earlier file's fault comes first
            raise
        return stored

    def _features(self, stored: Audio | Features, source: Source) -> Features:
        features = self.convert(stored, source)
        if isinstance(features, Audio):
            raise HkuError("this is audio; set TARGETKIND and TARGETRATE in the configuration (-C)", source.path)
        return features

    def load(self, source: Source) -> tuple[Audio | Features, Header | None]:
        """The file, or its segment, as it is stored; with the header if it holds features."""
        if isinstance(source.held, Audio):
            return with_period(source.held, self._audio_settings, source.path), None
        if source.held is not None:
            return source.held, None
        if source.first is None:
            return self._decode(whole(source.path), source)
        with sliced(source.path) as data:
            return self._decode(data, source)

    def _decode(self, data: Contents, source: Source) -> tuple[Audio | Features, Header | None]:
        found = decode_audio(data, source.path, self._audio_settings, source.span)
        if isinstance(found, Audio):
            return found, None
        stored = decode_features(data, found, source.path, source.span)
        return stored if stored.period else replace(stored, period=self._missing_period(source.path)), found

    def _missing_period(self, path: str) -> int:
        period = int(min(max(self.config.number("TARGETRATE", 0), 0), 1e9))
        problem = "its header gives a frame period of 0"
        remedy = "write it again with its period (100000 for 10 ms), or set TARGETRATE"
        if not period and self.config.command in _TIMING_COMMANDS:
            raise HkuError(f"{problem}, so every time would be 0; {remedy}", path, byte=4)
        outcome = "TARGETRATE is used instead" if period else f"to decode it, {remedy}"
        self._audio_settings.warn_once("period", f"{problem}, which HTK refuses; {outcome}", path)
        return period

    def convert(self, stored: Audio | Features, source: Source) -> Audio | Features:
        """Convert what was loaded from `source` to TARGETKIND. Audio stays audio if no features are asked for."""
        path = source.path
        if isinstance(stored, Features):
            if not len(stored.data):
                raise HkuError("the file has no frames", path)
            if self._changes_base(stored):
                stored = self._from_filter_bank(stored, path)
            return self.maker.make(stored, self._target, source)
        target = self._audio_target
        if target.base == "WAVEFORM":
            return stored
        if self._network:
            return self.maker.make(self._network.from_audio(stored, path), target, source)
        with self._lock:
            if self._front_end is None:
                self._front_end = choice.make_front_end(self.config, target)
        with about(path):
            statics, keep = self._front_end.analyse(stored)
        if keep is not None and not keep.any():
            log.warning("%s", located("no speech was detected, so no frame is dropped", path))
        elif keep is not None:
            # Derivatives must not reach across a gap, and the mean is that of the frames that stay.
            full = self.maker.qualified(statics, target.minus("ZN"), path)
            statics = Features(full.data[keep], full.kind, full.period)
        return self.maker.make(statics, target, source)

    def _changes_base(self, stored: Features) -> bool:
        """Whether these are to be taken as the outputs of a filter bank, and made into another kind."""
        if self._network:
            return stored.kind.base != "USER"
        return (stored.kind.base, self._target_base) in CONVERTIBLE

    def _from_filter_bank(self, stored: Features, path: str) -> Features:
        require_finite(stored.data, path)
        if self._network:
            return self._network.from_stored(stored, path)
        with about(path):
            return from_filter_bank(stored, self._target, self.config)

    def _audio_order(self, path: PathLike) -> str:
        """Unless NATURALWRITEORDER is set, headerless audio is written as it is read, which users' scripts rely on."""
        if self._format != "NOHEAD" or self.config.find("NATURALWRITEORDER"):
            return self._order
        if self._audio_settings.order != self._order:
            problem = "it is little-endian, but HCopy's would be big-endian; choose with NATURALWRITEORDER = T or F"
            self._audio_settings.warn_once("order", problem, path)
        return self._audio_settings.order

    def save(self, path: PathLike, item: Features | Audio) -> None:
        """Write as TARGETFORMAT, the SAVE keys, NATURALWRITEORDER, FORCEPKIND and the output filters say."""
        known = TARGET_FORMATS if isinstance(item, Audio) else ("HTK",)
        if self._format not in known:
            problem = f"this can be written as {', '.join(known)} only{did_you_mean(self._format, known)}"
            raise self.config.error("TARGETFORMAT", problem)
        if isinstance(item, Audio):
            data, gzip = encode_audio(item, self._format, self._audio_order(path)), self._gzips_audio
        else:
            if self._forced_kind.base != "ANON":
                item = replace(item, kind=self._forced_kind)
            data = encode_features(path, item, self._compressed, self._checksum, self._order)
            gzip = self._gzips_features
        write_bytes(path, gzipped(data) if gzip else data)


def _coder(config: Config) -> Coder:
    reader = FeatureReader(config)
    return lambda audio, path: reader.read(Source(path, path, held=audio))


def cepstral_matrix(config: Config) -> Floats:
    """(cepstra, channels): the DCT and lifter that take log filter-bank outputs to c1, ..., cN, c0."""
    target = choice.configured_kind(config, "TARGETKIND")
    if target.base not in ("MFCC", "ANON"):
        raise config.error("TARGETKIND", "only MFCC is a linear function of log filter-bank outputs")
    return choice.make_front_end(config.updated(TARGETRATE=USUAL_PERIOD), Kind.parse("MFCC_0")).cepstral_matrix()


def _end_to_end(utterances: Sequence[Features]) -> Joined:
    frames = np.concatenate([item.data for item in utterances])
    starts = np.cumsum([0, *(len(item.data) for item in utterances)], dtype=np.int64)
    return Joined(frames, starts, utterances[0].kind, [item.period for item in utterances])


@contextlib.contextmanager
def _turn() -> Iterator[None]:
    """Threads that read small files at once trade the GIL at every system call, and end no sooner than in turn.

    The wait is short, so that slow disks are still read in parallel.
    """
    mine = _reading.acquire(timeout=_TURN_SECONDS)
    try:
        yield
    finally:
        if mine:
            _reading.release()
