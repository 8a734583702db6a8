"""usage: resample.py PAIRS COUNT RATE FOLDER

Copies the first COUNT recordings of feat-extract's script PAIRS to FOLDER/0.wav and so on, at RATE samples a second.
"""

import sys

from scipy.signal import resample_poly

from hkutools.formats.audio.waveform import Audio, read_audio, write_audio
from hkutools.formats.lists.script import read_pairs


def main(pairs: str, count: str, rate: str, folder: str) -> None:
    for number, (source, _) in enumerate(read_pairs(pairs)[: int(count)]):
        audio = read_audio(source.path)
        samples = resample_poly(audio.samples, int(rate), round(audio.rate))
        write_audio(f"{folder}/{number}.wav", Audio(samples, 1e7 / int(rate)), "WAV")


if __name__ == "__main__":
    main(*sys.argv[1:])
