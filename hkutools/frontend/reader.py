"""From a file of audio or of features to TARGETKIND, as on every load."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats import audio as audio_files
from hkutools.formats.audio import TARGET_FORMATS, Audio, AudioSettings, decode_audio, with_period, write_audio
from hkutools.formats.config import Config
from hkutools.formats.features import Features, Header, decode_features, require_finite, write_features
from hkutools.formats.files import PathLike, read_bytes
from hkutools.formats.script import Source
from hkutools.frontend import choice
from hkutools.frontend.base import MODULES, USUAL_PERIOD, FrontEnd
from hkutools.frontend.htk import CONVERTIBLE, from_filter_bank
from hkutools.frontend.qualifiers import Conversion
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind

_TURN_SECONDS = 0.005
_reading = threading.Lock()


class FeatureReader:
    """Threads may share one, and it can be pickled."""

    def __init__(self, config: Config, input_transform: InputTransform | None = None) -> None:
        self.config = config
        self.input_transform = input_transform
        target = choice.configured_kind(config, "TARGETKIND")
        choice.configured_kind(config, "SOURCEKIND")
        self._target, self._target_base = target.minus("CK"), target.base
        self._audio_target = choice.kind_from_audio(config)
        self._audio_settings = AudioSettings.from_config(config)
        self._derivatives = choice.derivatives(config)
        self._compressed = config.flag("SAVECOMPRESSED", False, MODULES) or target.has("C")
        self._checksum = config.flag("SAVEWITHCRC", True, MODULES) or target.has("K")
        self._order = "<" if config.flag("NATURALWRITEORDER", False) else ">"
        self._conversions: dict[tuple[int, int, int], Conversion] = {}
        self._front_end: FrontEnd | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Config, InputTransform | None]]:
        return FeatureReader, (self.config, self.input_transform)

    def read(self, source: Source) -> Features:
        """At least one frame of TARGETKIND, all finite."""
        return self._features(self.load(source)[0], source.path)

    def read_many(self, sources: Sequence[Source]) -> list[Features]:
        """As `read` for each. Feature files of one kind are converted in one go, so that threads seldom wait."""
        stored: list[Audio | Features] = []
        try:
            with _turn():
                for source in sources:
                    stored.append(self.load(source)[0])
                    if isinstance(stored[-1], Audio):
                        break  # too large to hold many
        except HkuError:
            for item, source in zip(stored, sources, strict=False):
                self._features(item, source.path)  # an earlier file's fault comes first
            raise
        alike = [item for item in stored if isinstance(item, Features) and len(item.data)]
        uniform = len(alike) == len(sources) and len({(item.kind.code, item.data.shape[1]) for item in alike}) == 1
        if uniform and (alike[0].kind.base, self._target_base) not in CONVERTIBLE:
            # Should this fail, the files are taken one by one below, and the message names the right one.
            with contextlib.suppress(HkuError):
                return self._qualified_together(alike)
        done = [self._features(item, source.path) for item, source in zip(stored, sources, strict=False)]
        return done + [self.read(source) for source in sources[len(done) :]]

    def _qualified_together(self, alike: Sequence[Features]) -> list[Features]:
        starts = np.cumsum([0, *(len(item.data) for item in alike)])
        joined = replace(alike[0], data=np.concatenate([item.data for item in alike]))
        whole, spans = self._qualified(joined, self._target, "", starts), pairwise(starts.tolist())
        return [Features(whole.data[a:b], whole.kind, item.period) for item, (a, b) in zip(alike, spans, strict=True)]

    def _features(self, stored: Audio | Features, path: str) -> Features:
        features = self.convert(stored, path)
        if isinstance(features, Audio):
            raise HkuError("this is audio; set TARGETKIND and TARGETRATE in the configuration (-C)", path)
        return features

    def load(self, source: Source) -> tuple[Audio | Features, Header | None]:
        """The file, or its segment, as it is stored; with the header if it holds features."""
        if isinstance(source.held, Audio):
            return with_period(source.held, self._audio_settings, source.path), None
        if source.held is not None:
            return source.held, None
        data = read_bytes(source.path)
        found = decode_audio(data, source.path, self._audio_settings)
        if isinstance(found, Audio):
            return Audio(_segment(found.samples, source, "samples"), found.period, found.format), None
        stored = decode_features(data, found, source.path)
        if source.first is not None:
            stored = Features(_segment(stored.data, source, "frames"), stored.kind, stored.period)
        return stored, found

    def convert(self, stored: Audio | Features, path: str) -> Audio | Features:
        """Convert to TARGETKIND. Audio stays audio if no features are asked for. `path` is for messages."""
        if isinstance(stored, Features):
            if not len(stored.data):
                raise HkuError("the file has no frames", path)
            if (stored.kind.base, self._target_base) in CONVERTIBLE:
                require_finite(stored.data, path)
                with _about(path):
                    stored = from_filter_bank(stored, self._target, self.config)
            return self._qualified(stored, self._target, path)
        target = self._audio_target
        if target.base == "WAVEFORM":
            return stored
        with self._lock:
            if self._front_end is None:
                self._front_end = choice.make_front_end(self.config, target)
        with _about(path):
            statics, keep = self._front_end.analyse(stored)
        if keep is not None and not keep.any():
            log.warning("%s", located("no speech was detected, so no frame is dropped", path))
        elif keep is not None:
            # Derivatives must not reach across a gap, and the mean is that of the frames that stay.
            full = self._qualified(statics, target.minus("ZN"), path)
            statics = Features(full.data[keep], full.kind, full.period)
        return self._qualified(statics, target, path)

    def save(self, path: PathLike, features: Features | Audio) -> None:
        """Write as SAVECOMPRESSED, SAVEWITHCRC, NATURALWRITEORDER and TARGETFORMAT say."""
        name = self.config.text("TARGETFORMAT", "HTK", audio_files.MODULES).upper()
        known = TARGET_FORMATS if isinstance(features, Audio) else ("HTK",)
        if name not in known:
            problem = f"this can be written as {', '.join(known)} only{did_you_mean(name, known)}"
            raise self.config.error("TARGETFORMAT", problem, audio_files.MODULES)
        if isinstance(features, Audio):
            write_audio(path, features, name, self._order if name == "HTK" else self._audio_settings.order)
        else:
            write_features(path, features, self._compressed, self._checksum, self._order)

    def _qualified(self, features: Features, target: Kind, path: str, starts: Ints | None = None) -> Features:
        kind, size = features.kind, features.data.shape[1]
        key = (kind.code, size, target.code)
        conversion = self._conversions.get(key)
        if conversion is None:
            with _about(path):
                conversion = Conversion(kind, size, choice.resolved(target, kind), self._derivatives)
            self._conversions[key] = conversion
        values, finite = conversion.apply(
            features.data, np.array([0, len(features.data)]) if starts is None else starts
        )
        if not finite:
            require_finite(features.data, path)
            raise HkuError("the values are so large that their derivatives overflow", path)
        return Features(values, conversion.target, features.period)


def cepstral_matrix(config: Config) -> Floats:
    """(cepstra, channels): the DCT and lifter that take log filter-bank outputs to c1, ..., cN, c0."""
    target = choice.configured_kind(config, "TARGETKIND")
    if target.base not in ("MFCC", "ANON"):
        raise config.error("TARGETKIND", "only MFCC is a linear function of log filter-bank outputs", MODULES)
    return choice.make_front_end(config.updated(TARGETRATE=USUAL_PERIOD), Kind.parse("MFCC_0")).cepstral_matrix()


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


@contextlib.contextmanager
def _about(path: str) -> Iterator[None]:
    """Name the file in errors. Overflow is not reported here, since every result is checked."""
    try:
        with np.errstate(all="ignore"):
            yield
    except HkuError as error:
        raise HkuError(str(error), path) from None


def _segment(values: Floats, source: Source, unit: str) -> Floats:
    if source.first is None or source.last is None:
        return values
    if source.last >= len(values):
        span = f"[{source.first},{source.last}]"
        raise HkuError(f"the segment {span} runs past its {len(values)} {unit}, which count from 0", source.path)
    return values[source.first : source.last + 1].copy()  # a view would keep the whole file in memory
