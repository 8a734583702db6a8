"""MFCC, FBANK, MELSPEC, PLP and the LPC kinds as HTK defines them (Young et al., 2009, chapter 5)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features import settings
from hkutools.features.analysis.framing import Framing, dithered
from hkutools.features.analysis.linear_prediction import plp_cepstra, waveform_prediction
from hkutools.features.analysis.spectrum import cosines, energies, filtered, lifter
from hkutools.features.front_end import USUAL_PERIOD, CepstralFrontEnd, require_samples
from hkutools.features.qualifiers import block_width
from hkutools.features.settings import MAX_CHANNELS, MAX_FFT_SIZE
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.model.kind import Kind

LOG_OF_SILENCE = -1e10
_PREDICTED = ("LPC", "LPREFC", "LPCEPSTRA")
# The changes of base kind that `from_filter_bank` makes.
CONVERTIBLE = {("MELSPEC", "FBANK"), ("MELSPEC", "MFCC"), ("FBANK", "MFCC"), ("FBANK", "MELSPEC")}


@dataclass(frozen=True)
class _Layout:
    """The framing and filter bank for one sample rate. `filters` is (bins, channels) and `centres` is in Hz."""

    framing: Framing
    filters: Floats
    centres: Floats


class HtkFrontEnd(CepstralFrontEnd):
    """The default front end, which gives the features of HTK's HCopy."""

    name = "HTK"
    bases = ("MFCC", "FBANK", "MELSPEC", "PLP", *_PREDICTED)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        settings.warn_of_fixed(config, "HTK", {"ETSISERVER": False, "ETSIDROPFRAMES": False})
        self.frame_period = settings.duration(config, "TARGETRATE", 0)
        self.frame_shift = self.frame_period / 1e7
        self.bandwidth = settings.highest_frequency(config)
        self.window_size = settings.duration(config, "WINDOWSIZE", 256000)
        self.zero_mean = config.flag("ZMEANSOURCE", False)
        self.use_power = config.flag("USEPOWER", False)
        self.raw_energy = config.flag("RAWENERGY", True)
        self.normalise = config.flag("ENORMALISE", True)
        self.energy_scale = settings.number(config, "ESCALE", 0.1, -1e3, 1e3)
        self.energy_range = settings.number(config, "SILFLOOR", 50, -1e6, 1e6) * math.log(10) / 10
        self.dither = abs(settings.number(config, "ADDDITHER", 0, -32768, 32768))
        self.emphasis = settings.number(config, "PREEMCOEF", 0.97, 0, 1)
        self._read_orders(config, self.kind.base)
        sizes = {"FBANK": self.channels, "MELSPEC": self.channels, "LPC": self.lpc_order, "LPREFC": self.lpc_order}
        self.dimension = sizes.get(self.kind.base, self.cepstra) + self.kind.has("0") + self.kind.has("E")
        self._transform = self.cepstral_matrix().T.astype(np.float32)
        self._layouts: dict[float, _Layout] = {}

    @classmethod
    def _default_kind(cls, config: Config) -> str:
        return "WAVEFORM"

    def _read_orders(self, config: Config, kind: str) -> None:
        """Read the numbers of channels and coefficients. A key that this kind does not use may have any value."""
        self.channels, self.lpc_order, self.cepstra, self.compression = 2, 0, 1, 1.0
        if kind not in _PREDICTED:
            self.channels = settings.integer(config, "NUMCHANS", 20, 2, MAX_CHANNELS)
        if kind == "PLP":
            self.compression = settings.number(config, "COMPRESSFACT", 0.33, 1e-6, 1)
            self.lpc_order = settings.integer(config, "LPCORDER", 12, 1, 2 * self.channels + 1)
        elif kind in _PREDICTED:
            self.lpc_order = settings.integer(config, "LPCORDER", 12, 1, MAX_CHANNELS)
        self.weights: Floats = np.ones(2)
        if kind in ("MFCC", "PLP", "LPCEPSTRA"):
            self.cepstra = settings.integer(config, "NUMCEPS", 12, 1, self.channels if kind == "MFCC" else MAX_CHANNELS)
            self.weights = lifter(self.cepstra, settings.integer(config, "CEPLIFTER", 22, 0, 10000))
        if kind in ("MFCC", "PLP"):
            self.weights *= settings.number(config, "CEPSCALE", 1, -1e6, 1e6)

    def cepstral_matrix(self) -> Floats:
        """The DCT and lifter (cepstra, channels), from log filter-bank outputs to c1, ..., cN, c0."""
        return math.sqrt(2 / self.channels) * self.weights[:, None] * cosines(self.cepstra, self.channels)

    def extract(self, audio: Audio) -> Floats:
        """The static features (frames, dimension), with any c0 and log energy last."""
        layout = self._layouts.get(audio.period) or self._layouts.setdefault(audio.period, self._layout(audio.period))
        require_samples(len(audio.samples), len(layout.framing.window))
        samples = dithered(audio.samples, self.dither) if self.dither else audio.samples
        chunks = list(layout.framing.chunks(samples))
        values = np.concatenate([self._statics(chunk, layout) for chunk in chunks], dtype=np.float32)
        if self.kind.has("E"):
            energy = np.concatenate([self._log_energy(chunk, layout.framing) for chunk in chunks], dtype=np.float32)
            if self.normalise:
                energy = 1 - self.energy_scale * np.minimum(energy.max() - energy, self.energy_range)
            values = np.column_stack([values, energy])
        return values

    def _statics(self, chunk: Floats, layout: _Layout) -> Floats:
        """The static features of one chunk of frames, without the energy."""
        framing, power = layout.framing, self.use_power
        if self.kind.base in _PREDICTED:
            return self._predicted(framing.frames(chunk))
        return self._from_bands(filtered(framing.spectra(chunk, power), layout.filters, framing.size, power), layout)

    def _predicted(self, frames: Floats) -> Floats:
        values = waveform_prediction(frames, self.kind.base, self.lpc_order, self.cepstra)
        if self.kind.base == "LPCEPSTRA":
            values *= self.weights[:-1]
        return values

    def _log_energy(self, samples: Floats, framing: Framing) -> Floats:
        energy = energies(framing.raw_frames(samples) if self.raw_energy else framing.frames(samples))
        logs: Floats = np.log(energy, where=energy > 0, out=np.full_like(energy, LOG_OF_SILENCE))
        return logs

    def _from_bands(self, values: Floats, layout: _Layout) -> Floats:
        kind = self.kind.base
        if kind == "PLP":
            values = self.weights * plp_cepstra(values, layout.centres, self.compression, self.lpc_order, self.cepstra)
        elif kind != "MELSPEC":
            np.log(np.maximum(values, 1, out=values), out=values)
        if kind == "MFCC":
            values = values @ self._transform
        return values[:, :-1] if kind in ("MFCC", "PLP") and not self.kind.has("0") else values

    def _layout(self, period: float) -> _Layout:
        config = self.config
        length, step = int(self.window_size / period), int(self.frame_period / period)
        size = (1 << (length - 1).bit_length()) * (2 if config.flag("DOUBLEFFT", False) else 1)
        size = settings.integer(config, "FFTSIZE", size, length, max(size, MAX_FFT_SIZE))
        if length < 4 or step < 1 or size > MAX_FFT_SIZE:
            raise HkuError(f"WINDOWSIZE and TARGETRATE make frames of {length} samples every {step}; check their units")
        window = np.hamming(length) if config.flag("USEHAMMING", True) else np.ones(length)
        framing = Framing(window.astype(np.float32), step, size, self.emphasis, self.zero_mean)
        if self.kind.base in _PREDICTED:
            return _Layout(replace(framing, size=length), np.empty(0), np.empty(0))
        # HTK lays its filters out for a period cut to a whole number: 44.1 kHz counts as 44.248.
        filters, centres = self._filter_bank(1e7 / int(period), size)
        return _Layout(framing, filters.astype(np.float32), centres)

    def _filter_bank(self, rate: float, size: int) -> tuple[Floats, Floats]:
        low = settings.number(self.config, "LOFREQ", -1, -1e6, 1e6)
        high = self.config.number("HIFREQ", -1)
        if high > rate / 2:
            raise self.config.error("HIFREQ", f"it cannot exceed half the sample rate, {rate / 2:g} Hz")
        low, high = max(low, 0), rate / 2 if high < 0 else high
        if low + 1 > high:
            raise self.config.error("LOFREQ", f"it must be below the top of the band, {high:g} Hz")
        edges = np.linspace(_mel(low), _mel(high), self.channels + 2)
        warp = settings.number(self.config, "WARPFREQ", 1, 0.5, 2)
        if warp != 1:
            edges = _mel(self._warped(_hertz(edges), warp))
        first, last = int(low * size / rate + 1.5), min(int(high * size / rate - 0.5), size // 2 - 1)
        mels = _mel(np.arange(first, last + 1) * rate / size)[:, None]
        rising, falling = (mels - edges[:-2]) / np.diff(edges)[:-1], (edges[2:] - mels) / np.diff(edges)[1:]
        filters = np.zeros((size // 2 + 1, self.channels))
        filters[first : first + len(mels)] = np.maximum(np.minimum(rising, falling), 0)
        return filters, _hertz(edges[1:-1])

    def _warped(self, hertz: Floats, warp: float) -> Floats:
        """Warp frequencies for VTLN: linearly between two cut-offs, with the ends of the band fixed."""
        low, high = (settings.number(self.config, key, 0, 0, 1e6) for key in ("WARPLCUTOFF", "WARPUCUTOFF"))
        if not 0 < low <= high:
            raise self.config.error("WARPFREQ", "needs WARPLCUTOFF and WARPUCUTOFF, the first not above the second")
        low, high = (cut * 2 / (1 + 1 / warp) for cut in (low, high))
        warped = hertz / warp
        below, above = hertz < low, hertz > high
        warped[below] = np.interp(hertz[below], [hertz[0], low], [hertz[0], low / warp])
        warped[above] = np.interp(hertz[above], [high, hertz[-1]], [high / warp, hertz[-1]])
        warped[0] = hertz[0]
        if np.diff(warped).min() <= 0:
            problem = "it folds the band over on itself; move WARPLCUTOFF and WARPUCUTOFF further inside the band"
            raise self.config.error("WARPFREQ", problem)
        return warped


def from_filter_bank(stored: Features, target: Kind, config: Config) -> Features:
    """Convert stored MELSPEC or FBANK features to the static features of another base kind."""
    energy = stored.kind.has("E")
    if stored.kind.minus("EDATZ").code != Kind.parse(stored.kind.base).code or (target.has("E") and not energy):
        raise HkuError(f"cannot make TARGETKIND {target} from {stored.kind}; extract it from the audio")
    channels = block_width(stored.kind, stored.data.shape[1]) - energy
    front_end = HtkFrontEnd(config.updated(NUMCHANS=channels, TARGETRATE=USUAL_PERIOD, TARGETKIND=target))
    values = stored.data[:, :channels]
    if stored.kind.base == "MELSPEC":
        values = np.log(np.maximum(values, 1))
    if target.base == "MELSPEC":
        values = np.exp(values)
    if target.base == "MFCC":
        values = values @ front_end.cepstral_matrix()[: front_end.cepstra + target.has("0")].T
    columns = [values, stored.data[:, channels : channels + target.has("E")]]
    kind = Kind.parse(f"{front_end.kind}_Z") if stored.kind.has("Z") else front_end.kind
    return Features(np.ascontiguousarray(np.hstack(columns), np.float32), kind, stored.period)


def _mel(hertz: Floats | float) -> Floats:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def _hertz(mel: Floats) -> Floats:
    return 700 * np.expm1(mel / 1127)
