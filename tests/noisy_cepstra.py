"""A small cepstral task whose noise is added by the exact mismatch function."""

import numpy as np
from sampled import left_to_right, make_set, sample, write_task

from hkutools.features.registry import cepstral_front_end
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features, write_features
from hkutools.formats.labels.store import read_mlf
from hkutools.language.word_alignment import count_errors

SETTINGS = {"NUMCHANS": 6, "NUMCEPS": 3, "CEPLIFTER": 4, "USEPOWER": "T"}
CONFIG = Config.of(**SETTINGS)
DCT = cepstral_front_end(CONFIG).cepstral_matrix()
CEPSTRA = 4


def write_config(folder):
    (folder / "cfg").write_text("".join(f"{key} = {value}\n" for key, value in SETTINGS.items()))


def mix(speech, noise, channel=0, exponent=1):
    """Static cepstra, through the log filter-bank outputs."""
    bands = [exponent * part @ np.linalg.pinv(DCT).T for part in (speech + channel, noise)]
    return np.logaddexp(*bands) / exponent @ DCT.T


def clean_set(rng, kind="MFCC_0", spread=3.0):
    """Words a, b and c, and a long, quiet sil."""
    matrices = {word: left_to_right(3, 0.75) for word in "abc"} | {"sil": left_to_right(3, 0.85)}
    hmms = make_set(rng, matrices, CEPSTRA * (1 + kind.count("_D") + kind.count("_A")), (2,), spread, kind)
    hmms.means[-6:] *= 0.1
    hmms.means[-6:, CEPSTRA - 1] -= 25
    return hmms


def with_noise(rng, frames, level, channel=0):
    return mix(frames, rng.normal(level, 0.7, frames.shape), channel)


def write_noisy_task(folder, rng, hmms, count, distort):
    """As `write_task`, with sil at both ends: in train.mlf, and not in words.mlf. Returns the words."""
    write_task(folder, rng, hmms, count=0)
    write_config(folder)
    strings = [[str(word) for word in rng.choice(list("abc"), 3)] for _ in range(count)]
    for u, words in enumerate(strings):
        parts = (sample(rng, hmms, names) for names in (["sil"] * 2, words, ["sil"] * 2))
        frames = distort(u, np.concatenate(list(parts))).astype(np.float32)
        write_features(folder / f"u{u}.fea", Features(frames, hmms.kind, 100000), False, False)
    (folder / "train.scp").write_text("".join(f"u{u}.fea\n" for u in range(count)))
    for name, ends in (("train.mlf", ["sil"] * 2), ("words.mlf", [])):
        entries = ("\n".join([f'"*/u{u}.lab"', *ends, *words, *ends, ".\n"]) for u, words in enumerate(strings))
        (folder / name).write_text("#!MLF!#\n" + "".join(entries))
    return strings


def word_errors(mlf, strings, kind="errors"):
    found = ([word for word in transcript.names if word != "sil"] for _, transcript in read_mlf(mlf))
    return sum(getattr(count_errors(*pair), kind) for pair in zip(strings, found, strict=True))
