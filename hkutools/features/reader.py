"""Reading audio or feature files as TARGETKIND, and writing them, as a configuration says."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.features.front_end import FrontEnd, naming_file
from hkutools.features.front_ends.htk import CONVERTIBLE, from_filter_bank
from hkutools.features.kinds import configured_kind
from hkutools.features.registry import file_keys, front_end_types, make_front_end
from hkutools.features.target import TargetMaker, configured_transform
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
from hkutools.runtime.forking import ForkSafeLock

_TURN_SECONDS = 0.005
_reading = threading.Lock()
# The commands whose results are times. The others can do without a frame period.
_TIMING_COMMANDS = ("decode", "lm-decode", "kernel-rescore")


class Joined(NamedTuple):
    """Several utterances' features, concatenated."""

    frames: Floats  # (frames, size) float32
    starts: Ints  # (utterances + 1,) offsets into `frames`
    kind: Kind
    periods: list[int]  # each utterance's


class FeatureReader:
    """Reads audio or feature files and converts them to TARGETKIND. Threads may share one, and it can be pickled.

    `input_transform` is the models' own; without it, the transform of MATTRANFN applies.
    """

    def __init__(self, config: Config, input_transform: InputTransform | None = None) -> None:
        self.config = config
        self.input_transform = configured_transform(config, input_transform)
        self.maker = TargetMaker(config, self.input_transform)
        target = configured_kind(config, "TARGETKIND")
        configured_kind(config, "SOURCEKIND")
        self._target, self._target_base = target.minus("CK"), target.base
        self._front_end_type = front_end_types(config)[0]
        self._audio_target = self._front_end_type.target_kind(config)
        self._audio_settings = replace(AudioSettings.from_config(config), lowest_rate=1)
        self._compressed = config.flag("SAVECOMPRESSED", False) or target.has("C")
        self._checksum = config.flag("SAVEWITHCRC", True) or target.has("K")
        self._order = "<" if config.flag("NATURALWRITEORDER", False) else ">"
        self._format = config.text("TARGETFORMAT", "HTK").upper()
        self._forced_kind = configured_kind(config, "FORCEPKIND")
        self._input_filters = list(filter(None, map(config.filter, ("HPARMFILTER", "HWAVEFILTER"))))
        if config.find("APPENDKIND") and "APPENDKIND" not in self._front_end_type.keys:
            raise config.error("APPENDKIND", "it follows a network's features; set BOTTLENECK too, or remove the line")
        # The working directory may change before the front end is built.
        self._files = {key: os.path.abspath(config.text(key, "")) for key in file_keys(config) if config.find(key)}
        self._front_end: FrontEnd | HkuError | None = None
        self._lock = ForkSafeLock()

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Config, InputTransform | None]]:
        return FeatureReader, (self.config, self.input_transform)

    @property
    def front_end_files(self) -> list[str]:
        """The files that the front end reads when it is built, such as a bottleneck network."""
        return list(self._files.values())

    @property
    def front_end(self) -> FrontEnd:
        """The front end. It is built on first use, since stored features need neither its keys nor its files."""
        if self._front_end is None:
            with self._lock:
                self._front_end = self._front_end or self._built_front_end()
        if isinstance(self._front_end, HkuError):
            raise self._front_end.with_traceback(None)
        return self._front_end

    def _built_front_end(self) -> FrontEnd | HkuError:
        """The front end, or its error, which is kept so that a large damaged file is not read for each utterance."""
        has_moved = any(os.path.abspath(self.config.text(key, "")) != path for key, path in self._files.items())
        try:
            return make_front_end(self.config.updated(**self._files) if has_moved else self.config)
        except HkuError as error:
            return error

    def read(self, source: Source) -> Features:
        """Read one utterance as TARGETKIND. It has at least one frame, and every value is finite."""
        return self._features(self.load(source)[0], source)

    def read_joined(self, sources: Sequence[Source], check: Callable[[Features, str], None]) -> Joined:
        """Read and concatenate utterances. `check(features, path)` must refuse any of the wrong size.

        Feature files of one kind are converted in one go, so that threads seldom wait.
        """
        stored = self._load_until_audio(sources)
        alike = [item for item in stored if isinstance(item, Features) and len(item.data)]
        uniform = len(alike) == len(sources) and len({(item.kind.code, item.data.shape[1]) for item in alike}) == 1
        if uniform and not self._changes_base(alike[0]) and not self.maker.by_speaker:
            # Should this fail, the files are taken one by one below, and the message names the right one.
            with contextlib.suppress(HkuError):
                joined = _concatenated(alike)
                made = self.maker.make(replace(alike[0], data=joined.frames), self._target, sources[0], joined.starts)
                check(made, sources[0].path)
                return joined._replace(frames=made.data, kind=made.kind)
        done = [self._features(item, source) for item, source in zip(stored, sources, strict=False)]
        done += [self.read(source) for source in sources[len(done) :]]
        for features, source in zip(done, sources, strict=True):
            check(features, source.path)
        return _concatenated(done)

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
        """Load a file or its segment without converting it. A feature file comes with its header."""
        if isinstance(source.held, Audio):
            return with_period(source.held, self._audio_settings, source.path), None
        if source.held is not None:
            return source.held, None
        path = self._filtered(source.path)
        if source.first is None:
            return self._decode(whole(path), source)
        with sliced(path) as data:
            return self._decode(data, source)

    def _filtered(self, path: str) -> str:
        """The file that HPARMFILTER or HWAVEFILTER makes of a name, such as a.mfc.gz of a.mfc."""
        found = [file_filter.input_path(path) for file_filter in self._input_filters]
        return next((other for other in found if other != path and os.path.exists(other)), path)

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
                stored = self._with_new_base(stored, path)
            return self.maker.make(stored, self._target, source)
        target = self._audio_target
        if target.base == "WAVEFORM":
            return stored
        front_end = self.front_end
        with naming_file(path):
            statics, keep = front_end.analyse(stored)
        if keep is not None and not keep.any():
            log.warning("%s", located("no speech was detected, so no frame is dropped", path))
        elif keep is not None:
            # Derivatives must not reach across a gap, and the mean is that of the frames that stay.
            full = self.maker.qualified(statics, target.minus("ZN"), path)
            statics = Features(full.data[keep], full.kind, full.period)
        return self.maker.make(statics, target, source)

    def _changes_base(self, stored: Features) -> bool:
        """Whether stored features are an earlier stage of the analysis, such as FBANK on its way to MFCC."""
        return self._front_end_type.takes_stored(stored.kind) or (stored.kind.base, self._target_base) in CONVERTIBLE

    def _with_new_base(self, stored: Features, path: str) -> Features:
        require_finite(stored.data, path)
        front_end = self.front_end if self._front_end_type.takes_stored(stored.kind) else None
        with naming_file(path):
            return front_end.from_stored(stored) if front_end else from_filter_bank(stored, self._target, self.config)

    def _audio_order(self, path: PathLike) -> str:
        """The byte order for audio. Headerless audio is written as it is read, unless NATURALWRITEORDER is set."""
        if self._format != "NOHEAD" or self.config.find("NATURALWRITEORDER"):
            return self._order
        if self._audio_settings.order != self._order:
            problem = "it is little-endian, but HCopy's would be big-endian; choose with NATURALWRITEORDER = T or F"
            self._audio_settings.warn_once("order", problem, path)
        return self._audio_settings.order

    def save(self, path: PathLike, item: Features | Audio) -> None:
        """Write a file as TARGETFORMAT, the SAVE keys, NATURALWRITEORDER, FORCEPKIND and the output filters say."""
        known = TARGET_FORMATS if isinstance(item, Audio) else ("HTK",)
        if self._format not in known:
            problem = f"this can be written as {', '.join(known)} only{did_you_mean(self._format, known)}"
            raise self.config.error("TARGETFORMAT", problem)
        if isinstance(item, Audio):
            data, filter_key = encode_audio(item, self._format, self._audio_order(path)), "HWAVEOFILTER"
        else:
            if self._forced_kind.base != "ANON":
                item = replace(item, kind=self._forced_kind)
            data = encode_features(path, item, self._compressed, self._checksum, self._order)
            filter_key = "HPARMOFILTER"
        write_bytes(self.config.output_path(filter_key, path), gzipped(data) if self.config.gzips(filter_key) else data)


def _concatenated(utterances: Sequence[Features]) -> Joined:
    frames = np.concatenate([item.data for item in utterances])
    starts = np.cumsum([0, *(len(item.data) for item in utterances)], dtype=np.int64)
    return Joined(frames, starts, utterances[0].kind, [item.period for item in utterances])


@contextlib.contextmanager
def _turn() -> Iterator[None]:
    """Let threads read small files one at a time, since at once they only trade the GIL at every system call.

    The wait is short, so that slow disks are still read in parallel.
    """
    mine = _reading.acquire(timeout=_TURN_SECONDS)
    try:
        yield
    finally:
        if mine:
            _reading.release()
