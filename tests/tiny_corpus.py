"""A DATA folder of synthetic "words" (pairs of gliding tones) that a recipe gets through in seconds."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).parent.parent
RATE = 8000
WORDS = {"up": (400, 900), "down": (900, 400), "high": (1500, 1900)}


def _speak(rng, words, pitch):
    parts = [np.zeros(1600)]
    for word in words:
        length = int(rng.uniform(0.2, 0.3) * RATE)
        phase = 2 * np.pi * np.cumsum(np.linspace(*WORDS[word], length) * pitch) / RATE
        parts += [0.1 * np.hanning(length) ** 0.3 * (np.sin(phase) + 0.5 * np.sin(1.7 * phase)), np.zeros(200)]
    speech = np.concatenate([*parts, np.zeros(1400)])
    return speech + rng.normal(0, 3e-4, len(speech))


def _noise(rng, kind, snr, length):
    noise = rng.normal(size=length)
    if kind != "hiss":
        noise = np.convolve(noise, np.hanning({"hum": 12, "wind": 5}[kind]), "same")
    return noise / noise.std() * 0.06 * 10 ** (-snr / 20)


def make_data(folder, train=60, dev=12, test=8):
    folder, rng, speakers = Path(folder), np.random.default_rng(0), {}
    seen = [("hiss", 15), ("hiss", 5), ("hum", 15), ("hum", 5), None]
    sets = {"train": (train, seen), "dev": (dev, seen[:4]), "test/clean": (test, [None])}
    for group, kind, snr in [("A", "hiss", 5), ("A", "hum", 15), ("B", "wind", 5)]:
        sets[f"test/{group}_{kind}_{snr}"] = (test, [(kind, snr)])
    (folder / "test").mkdir(parents=True)
    for name, (count, conditions) in sets.items():
        lists = {".scp": [], ".mlf": ["#!MLF!#"], ".conditions": [], "_clean.scp": []}
        for index in range(count):
            base, condition = f"{name.split('/')[0]}{index}", conditions[index % len(conditions)]
            own = np.random.default_rng([index, len(base.rstrip("0123456789"))])
            words = list(own.choice(list(WORDS), own.integers(1, 4)))
            speakers[base] = f"speaker{index // 4 % 2}"
            clean = _speak(own, words, 1 + 0.08 * (index // 4 % 2))
            noisy = clean + (_noise(rng, *condition, len(clean)) if condition else 0)
            for suffix, samples in [(".scp", noisy), ("_clean.scp", clean)][: 1 + (name == "train")]:
                path = folder / "audio" / (name + suffix[:-4]) / f"{base}.wav"
                path.parent.mkdir(parents=True, exist_ok=True)
                soundfile.write(path, samples, RATE, "PCM_16")
                lists[suffix].append(f'"{path}"')
            lists[".mlf"] += [f'"*/{base}.lab"', *words, "."]
            if "/" not in name:
                lists[".conditions"].append(f"{base} {'{}_{}'.format(*condition) if condition else 'clean'}")
        for suffix, lines in lists.items():
            if lines:
                (folder / (name + suffix)).write_text("\n".join(lines) + "\n")
    (folder / "utt2spk").write_text("".join(f"{base} {speaker}\n" for base, speaker in speakers.items()))
    return folder


def environment(**settings):
    """The environment of a user who has activated this Python's commands, with small settings."""
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    small = {"STATES": 5, "MIXTURES": 1, "CLASSES": 2, "COMPONENTS": 2, "JOBS": 1, **settings}
    return {**os.environ, "PATH": path, **{name: str(value) for name, value in small.items()}}


def run_recipe(name, data, work, status=0, **settings):
    command = [ROOT / "recipes" / name / "run.sh", data, work]
    done = subprocess.run(command, env=environment(**settings), capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def read_results(work):
    """{system: {test: WER}} from results.tsv."""
    header, *rows = (line.split("\t") for line in (Path(work) / "results.tsv").read_text().splitlines())
    assert header == ["system", "test", "words", "sub", "del", "ins", "wer"]
    results = {}
    for system, test, *_, wer in rows:
        results.setdefault(system, {})[test] = float(wer)
    return results
