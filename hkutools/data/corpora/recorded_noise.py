"""Download and read the seven noise recordings of the Blanket project."""

from pathlib import Path

import soundfile

from hkutools.arrays import Floats
from hkutools.data.corpora.download import fetch_archive
from hkutools.errors import HkuError
from hkutools.features.resampling import resample

GITHUB = "https://github.com"
NOISES = ("rain", "waves", "boat", "coffee-shop", "city", "train", "wind")
CREDIT = """\
Sounds collected by Blanket, some edited by Porrumentzio: rain by alex36917, waves by Luftrum,
city by gezortenplotz and train by SDLx (CC BY); boat by Falcet and wind by felix.blume (CC0);
coffee shop by stephan (public domain). https://github.com/rafaelmardojai/blanket
"""
REPOSITORY = "rafaelmardojai/blanket"
COMMIT = "8b1c27aedde1d6ad8053ce5ad351a2924bcdb766"
_SOUNDS = "data/resources/sounds"
WANTED = rf"SOUNDS_LICENSING\.md|{_SOUNDS}/({'|'.join(NOISES)})\.ogg"  # the files to unpack
_REMEDY = f"clone {GITHUB}/{REPOSITORY} as DIR/blanket and give --corpora DIR (CORPORA=DIR with make)"


def download_noises(corpora: Path, mirror: str = GITHUB) -> None:
    """Download the noise recordings to corpora/blanket, unless that folder exists."""
    if not (corpora / "blanket").is_dir():
        url = f"{mirror.rstrip('/')}/{REPOSITORY}/archive/{COMMIT}.tar.gz"
        fetch_archive(url, WANTED, corpora / "blanket", _REMEDY)


def read_noises(corpora: Path, rate: int) -> dict[str, Floats]:
    """Each noise recording of corpora/blanket by name, in one channel at `rate`, on the scale of 16-bit samples."""
    noises = {}
    for name in NOISES:
        path = corpora / "blanket" / _SOUNDS / f"{name}.ogg"
        try:
            channels, own_rate = soundfile.read(path, always_2d=True)
        except soundfile.SoundFileError:
            channels = []
        if not len(channels):
            raise HkuError(f"missing, empty or not audio; {_REMEDY}", path)
        samples = 32768 * channels.mean(axis=1)
        noises[name] = resample(samples - samples.mean(), own_rate, rate)
    return noises
