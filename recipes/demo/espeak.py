"""Synthetic speech from the eSpeak NG library that the espeakng-loader wheel ships."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkutools import HkuError
from hkutools.corpora import load_espeak

# Constants of the library's speak_lib.h.
_SYNCHRONOUS = 2
_DO_NOT_EXIT = 0x8000
_BY_CHARACTER = _UTF8 = 1
_RATE, _PITCH, _RANGE = 1, 3, 4
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)


class Synthesiser:
    """A running eSpeak NG. It carries state between utterances, so the order of the calls decides the samples."""

    def __init__(self, library: ctypes.CDLL, seed: int) -> None:
        self._library = library
        self._chunks: list[NDArray[np.int16]] = []
        self._callback = _CALLBACK(self._collect)
        self.rate: int = library.espeak_Initialize(_SYNCHRONOUS, 2000, b".", _DO_NOT_EXIT)
        if self.rate <= 0:
            raise HkuError("eSpeak NG did not start; reinstall the Python package espeakng-loader")
        library.espeak_SetSynthCallback(self._callback)
        library.espeak_ng_SetRandSeed(ctypes.c_long(seed % 2**31))

    def say(self, text: str, voice: str, words_per_minute: int, pitch: int, pitch_range: int) -> NDArray[np.float64]:
        """Speak `text`, with no silence before or after it. Pitch and its range run from 0 to 100."""
        if self._library.espeak_SetVoiceByName(voice.encode()):
            raise HkuError(f"eSpeak NG has no voice {voice}; upgrade the Python package espeakng-loader")
        for parameter, value in ((_RATE, words_per_minute), (_PITCH, pitch), (_RANGE, pitch_range)):
            self._library.espeak_SetParameter(parameter, value, 0)
        self._chunks.clear()
        size = ctypes.c_size_t(len(text) + 1)
        status = self._library.espeak_Synth(text.encode(), size, 0, _BY_CHARACTER, 0, _UTF8, None, None)
        if status or not any(chunk.any() for chunk in self._chunks):
            raise HkuError(f"eSpeak NG gave no speech for {text!r} in the voice {voice}")
        samples = np.concatenate(self._chunks).astype(np.float64)
        loud = np.flatnonzero(np.abs(samples) > 0.002 * np.abs(samples).max())
        return samples[loud[0] : loud[-1] + 1]

    def _collect(self, samples: ctypes._Pointer[ctypes.c_short], count: int, events: int) -> int:
        if count > 0:
            self._chunks.append(np.frombuffer(ctypes.string_at(samples, 2 * count), np.int16))
        return 0


@contextlib.contextmanager
def synthesiser(seed: int) -> Iterator[Synthesiser]:
    """Start eSpeak NG. Inside the block the working directory is the library's data folder."""
    library, data = load_espeak()
    # The library cuts its data path off at about 160 bytes, so it gets a relative one.
    previous = os.getcwd()
    os.chdir(data)
    try:
        yield Synthesiser(library, seed)
    finally:
        os.chdir(previous)
