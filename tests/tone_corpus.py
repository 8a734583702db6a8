"""Synthetic speech for phone models: each phone is a tone, and each speaker has a pitch of their own."""

from pathlib import Path

import numpy as np
import soundfile

PHONES = {"a:": 400, "b": 1100, "3": 2400, "sp": 3600}
LEXICON = {"ab": "a: b", "back": "b a: 3", "cab": "3 a: b", "'em": "sp a:", "bé": "b sp 3"}


def speak(rng, pronunciations, pitch=1.0):
    """Samples at 16 kHz, with a pause at both ends and after some words."""
    tones = [0, 0]
    for phones in pronunciations:
        tones += [*(PHONES[phone] * pitch for phone in phones.split()), *[0] * rng.integers(2)]
    hertz = np.repeat([*tones, 0, 0], rng.integers(1000, 1800, len(tones) + 2))
    return 0.2 * np.sin(2 * np.pi * np.cumsum(hertz) / 16000) * (hertz > 0) + rng.normal(0, 0.01, len(hertz))


def make_data(folder, takes=8):
    """A DATA folder with no utt2spk, and `lexicon` in it. One training word is not in it, and b-1 cannot be aligned."""
    folder, rng = Path(folder), np.random.default_rng(0)
    (folder / "test").mkdir(parents=True)
    for name, speakers in (("train", "abcdef"), ("dev", "gh"), ("test/new", "ij")):
        script, labels = [], ["#!MLF!#"]
        for speaker, take in ((speaker, take) for speaker in speakers for take in range(takes)):
            words = list(rng.choice(list(LEXICON), 4))
            spoken = [LEXICON[word] for word in words]
            if name == "train" and take == 0:
                words[1], spoken[1] = "mumble", "b 3 b"
            if (speaker, take) == ("b", 1):
                spoken = []  # too short for its transcript
                words *= 9
            path = folder / f"{speaker}-{take}.wav"
            soundfile.write(path, speak(rng, spoken, 0.97 + 0.01 * (ord(speaker) % 7)), 16000, "PCM_16")
            script.append(path.name)
            labels += [f'"*/{path.stem}.lab"', *(f'"{word}"' for word in words), "."]
        (folder / f"{name}.scp").write_text("\n".join(script) + "\n")
        (folder / f"{name}.mlf").write_text("\n".join(labels) + "\n", "utf-8")
    (folder / "lexicon").write_text("".join(f"{word} {phones}\n" for word, phones in LEXICON.items()), "utf-8")
    return folder
