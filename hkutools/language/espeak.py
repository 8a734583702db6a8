"""G2P into IPA with the eSpeak NG library that the espeakng-loader wheel ships."""

import contextlib
import ctypes
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.runtime.extras import install_advice, pip_install_command
from hkutools.runtime.forking import ForkSafeLock

# Constants of the library's speak_lib.h.
_SYNCHRONOUS = 2
_DO_NOT_EXIT = 0x8000
_UTF8 = 1
_IPA_WITH_SPACES = 2 | ord(" ") << 8

_LONGEST_PATH = 110  # bytes; the library cuts the paths of its files off at about 160
_LONGEST_WORD = 60  # characters; the library's buffers are of a fixed size
_LANGUAGE_SWITCH = re.compile(r"\([a-z-]+\)")
_LOCK = ForkSafeLock()  # the library has one voice for the whole process


class Espeak:
    """The eSpeak NG library, once `start_espeak` has initialised it."""

    def __init__(self, library: ctypes.CDLL, data: Path) -> None:
        self._library = library
        self._data = data
        library.espeak_TextToPhonemes.restype = ctypes.c_char_p

    def voices(self) -> list[str]:
        """The voices whose spelling rules are installed, by names such as `de` and `en-us`."""
        found = []
        for path in filter(Path.is_file, (self._data / "lang").rglob("*")):
            settings = dict(re.findall(r"^(dictionary|language)\s+(\w+)", path.read_text("latin-1"), re.M)[::-1])
            rules = settings.get("dictionary") or settings.get("language")
            if (self._data / f"{rules}_dict").exists():
                found.append(path.name.lower())
        return sorted(found)

    def set_voice(self, voice: str) -> None:
        """Use this voice's spelling rules from now on."""
        if self._library.espeak_SetVoiceByName(voice.encode()):
            upgrade = pip_install_command("--upgrade", "espeakng-loader")
            raise HkuError(f"eSpeak NG cannot load the voice {voice}; run: {upgrade}")

    def transcribe(self, word: str) -> tuple[str, ...]:
        """The IPA symbols of a word or numeral, if it has any. A stressed vowel starts with its stress mark."""
        if len(word) > _LONGEST_WORD or not word.isprintable():
            return ()
        text = ctypes.create_string_buffer(word.encode())
        rest = ctypes.c_void_p(ctypes.addressof(text))
        clauses = []
        while rest.value:
            clause = self._library.espeak_TextToPhonemes(ctypes.byref(rest), _UTF8, _IPA_WITH_SPACES)
            clauses.append((clause or b"").decode("utf-8", "ignore"))
        return tuple(_LANGUAGE_SWITCH.sub(" ", " ".join(clauses)).split())


def load_library(if_missing: str) -> tuple[ctypes.CDLL, Path]:
    """Load the library without initialising it, and find its data. `if_missing` is the error if it is not installed."""
    try:
        import espeakng_loader
    except ImportError:
        raise HkuError(if_missing) from None
    try:
        library = ctypes.CDLL(espeakng_loader.get_library_path())
    except OSError as error:
        raise HkuError(f"cannot load eSpeak NG on this system: {error}") from None
    return library, Path(espeakng_loader.get_data_path())


@contextlib.contextmanager
def start_espeak() -> Iterator[Espeak]:
    """Start eSpeak NG, and lock it against other threads until the block ends."""
    library, data = load_library(f"to have pronunciations guessed by G2P, {install_advice('guess')}")
    with _LOCK, _short_path(data) as path:
        if library.espeak_Initialize(_SYNCHRONOUS, 0, os.fsencode(path), _DO_NOT_EXIT) <= 0:
            reinstall = pip_install_command("--force-reinstall", "espeakng-loader")
            raise HkuError(f"eSpeak NG did not start; run: {reinstall}")
        yield Espeak(library, data)


@contextlib.contextmanager
def _short_path(folder: Path) -> Iterator[Path]:
    if len(os.fsencode(folder)) <= _LONGEST_PATH:
        yield folder
        return
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch, folder.name)
        link.symlink_to(folder)
        yield link
