"""usage: kaldi_mfcc.py PAIRS RATE

Does feat-extract's work with kaldi-native-fbank: 13 cepstra of 23 channels, from each WAV file into a file of floats.
"""

import sys
import wave
from pathlib import Path

import kaldi_native_fbank
import numpy as np


def main(pairs: str, rate: str) -> None:
    options = kaldi_native_fbank.MfccOptions()
    options.use_energy = False
    options.mel_opts.num_bins = 23
    options.mel_opts.low_freq = 64
    options.frame_opts.samp_freq = int(rate)
    options.frame_opts.window_type = "hamming"
    options.frame_opts.dither = 0
    options.frame_opts.remove_dc_offset = False
    for line in Path(pairs).read_text().splitlines():
        source, target = line.split()
        with wave.open(source) as audio:
            samples = np.frombuffer(audio.readframes(audio.getnframes()), "<i2").astype(np.float32)
        extractor = kaldi_native_fbank.OnlineMfcc(options)
        extractor.accept_waveform(int(rate), samples.data)  # it takes this more quickly than an array or a list
        extractor.input_finished()
        np.array([extractor.get_frame(t) for t in range(extractor.num_frames_ready)]).tofile(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
