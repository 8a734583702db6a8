"""The encoder front end (ENCODER = FILE): a frozen pretrained network, such as Whisper's encoder.

Alone it gives the encoder's own wide frames, which can be stored so that it runs only once. With PROJECTION = FILE it
gives the models' features, from audio or from those stored frames.
"""

import math

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features import registry
from hkutools.features.front_end import FrontEnd
from hkutools.features.pretrained.frame_rate import at_frame_rate
from hkutools.features.pretrained.session import EncoderSession
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.formats.native.encoder import read_encoder
from hkutools.formats.native.projection import read_projection
from hkutools.model.kind import Kind
from hkutools.model.projection import Projection

_FULL_SCALE = 32768
_PROBE_FRAMES = 10  # this many frames of silence are encoded to find the encoder's output dimension


class EncoderFrontEnd(FrontEnd):
    """Makes features with an encoder's ONNX file and, if there is one, its projection."""

    file_keys = ("ENCODER",)
    optional_file_keys = ("PROJECTION",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if registry.front_end_names(config)[-1] not in ("HTK", "ENCODER"):
            raise config.error(
                "FRONTEND", "an encoder takes the samples, so this would have no effect; remove the line"
            )
        self._path = config.text("ENCODER", "")
        self.info, model = read_encoder(self._path)
        self._session = EncoderSession(self.info, model, self._path)
        self._width = self._session.run(np.zeros(_PROBE_FRAMES * self.info.frame_shift)).shape[1]
        self._encoder_period = round(1e7 * self.info.frame_shift / self.info.sample_rate)
        self._projection = self._checked_projection() if config.find("PROJECTION") else None
        self.sample_rate = self.info.sample_rate
        self.bandwidth = self.info.sample_rate / 2
        self.dimension = len(self._projection.biases) if self._projection else self._width
        self.frame_shift = (self._projection.period if self._projection else self._encoder_period) / 1e7
        if not math.isclose(config.number("TARGETRATE", self.period), self.period, abs_tol=1):
            owner = "the projection" if self._projection else "the encoder"
            raise config.error("TARGETRATE", f"{owner} gives a frame every {self.period / 1e4:g} ms; remove the line")

    def _checked_projection(self) -> Projection:
        path = self.config.text("PROJECTION", "")
        projection = read_projection(path)
        learnt_for = len(projection.weights), projection.encoder_source
        if learnt_for != (self._width, self.info.source):
            theirs, ours = ("{} values of {!r}".format(*one) for one in (learnt_for, (self._width, self.info.source)))
            problem = f"it was learnt for {theirs}, but {self._path} gives {ours}"
            raise HkuError(f"{problem}; give the encoder that it was learnt for", path)
        return projection

    def extract(self, audio: Audio) -> Floats:
        """The features (frames, dimension) of a recording of any length."""
        windows = self._session.encode(audio.samples / np.float32(_FULL_SCALE))
        if self._projection is None:
            return np.concatenate(list(windows))
        # Each window is projected at once, so that a long recording's wide frames are never all in memory.
        projected = np.concatenate([self._projection.apply(frames) for frames in windows])
        return at_frame_rate(projected, self.info, self.period)

    @classmethod
    def takes_stored(cls, kind: Kind) -> bool:
        """Whether a file may hold the encoder's own frames. With derivatives, it is taken to be projected already."""
        return not kind.has("D")

    def from_stored(self, stored: Features) -> Features:
        """Project stored frames of the encoder. Features that are finished already are returned as they are."""
        shape = stored.data.shape[1], stored.period
        if stored.kind.base == "USER" and shape == (self.dimension, self.period):
            return stored
        if self._projection and stored.kind.minus("CK") == self.kind and shape == (self._width, self._encoder_period):
            projected = self._projection.apply(stored.data)
            return Features(at_frame_rate(projected, self.info, self.period), self.kind, self.period)
        found = f"{stored.kind} with {shape[0]} values every {shape[1] / 1e4:g} ms"
        wanted = f"USER with {self._width} every {self._encoder_period / 1e4:g}"
        raise HkuError(f"it holds {found}, and {self._path} gives {wanted}; give the audio, or extract it again")
