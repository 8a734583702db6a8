"""Build a small DATA folder of synthetic digit strings in generated noise. See docs/data.md."""

import logging
from collections.abc import Mapping, Sequence

import click
from espeak import Synthesiser, synthesiser

from hkutools.corpora import (
    CleanUtterance,
    Condition,
    DataFolder,
    NoisySetWriter,
    babble,
    command,
    name_test_sets,
    random_for,
    resample,
    synthetic_noise,
)

log = logging.getLogger("hkutools")


# Raise this when a change here or in the library alters the audio, so that old folders are rebuilt.
AUDIO_VERSION = 1

RATE = 8000
DIGITS = ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
LONGEST_STRING = 7
# What the babble's talkers say.
_CHATTER = """
    please window market yellow tomorrow coffee station never bring after little house water maybe garden friday
    listen about people morning should paper
"""
CHATTER = _CHATTER.split()
ACCENTS = ("en", "en-us")
# eSpeak NG's voice variants, less the robots, the whispers and the near copies.
_VOICES = {
    "train": """
        Alex Alicia Andy Annie Denis Gene Henrique Jacky Lee Mario Michael Nguyen Storm adam anika antonio aunty
        benjamin boris croak david edward f1 f3 f5 grandpa gustave iven john klatt klatt3 linda m1 m3 m4 m6 m8
        marcelo michel norbert pablo pedro rob sandro shelby travis
    """,
    "dev": "Diogo Mike belinda ed f2 grandma m2 m7 miguel paul robert zac",
    "test": "Andrea Hugo Marco Reed caleb f4 ian m5 max quincy steph victor",
}
VOICES = {part: names.split() for part, names in _VOICES.items()}

TRAIN = [Condition(), *(Condition(noise, snr) for noise in ("babble", "engine", "hiss") for snr in (15, 10, 5))]
DEV = [
    Condition("babble", 10),
    Condition("babble", 5),
    Condition("engine", 15),
    Condition("hiss", 10),
    Condition("traffic", 5),
    Condition("fan", 15, "muffled"),
]
TESTS = name_test_sets(
    {
        "A": [Condition(noise, snr) for noise in ("babble", "engine") for snr in (15, 10, 5)],
        "B": [Condition(noise, snr) for noise in ("gusts", "clatter") for snr in (15, 10, 5)],
        "C": [Condition("hiss", snr, "handset") for snr in (15, 10, 5)],
    }
)
CONDITIONS = {"train": TRAIN, "dev": DEV, "test": list(TESTS.values())}

README = """\
The speech in this folder is SYNTHETIC: digit strings spoken by eSpeak NG in generated noise.
eSpeak NG (https://github.com/espeak-ng/espeak-ng) is under the GPL 3 or later. The rate is 8 kHz.
Train, dev and test have different voices. It was built by recipes/demo/prepare.py of hkutools.

It shows that the tools work. Its error rates say nothing about real speech; `make digits` does.
"""


def speak(
    espeak: Synthesiser, part: str, label: str, vocabulary: Sequence[str], count: int, seed: int
) -> list[CleanUtterance]:
    strings = []
    for number in range(count):
        random = random_for(seed, part, label, str(number))
        speaker = VOICES[part][random.integers(len(VOICES[part]))]
        accent = ACCENTS[random_for(seed, "accent", speaker).integers(len(ACCENTS))]
        words = [vocabulary[i] for i in random.integers(len(vocabulary), size=random.integers(1, LONGEST_STRING + 1))]
        speed, pitch, pitch_range = random.integers((105, 30, 30), (155, 70, 80)).tolist()
        samples = espeak.say(" ".join(words), f"{accent}+{speaker}", speed, pitch, pitch_range)
        strings.append(
            CleanUtterance(f"{part}{number:04}_{speaker}", speaker, words, [resample(samples, espeak.rate, RATE)])
        )
    return strings


def build(folder: DataFolder, sizes: Mapping[str, int], seed: int, jobs: int | None) -> None:
    with synthesiser(seed) as espeak:
        strings = {part: speak(espeak, part, "digits", DIGITS, sizes[part], seed) for part in VOICES}
        chatter = {part: speak(espeak, part, "chatter", CHATTER, 30, seed) for part in VOICES}

    def writer(part: str) -> NoisySetWriter:
        kinds = {c.noise for c in CONDITIONS[part] if c.noise and c.noise != "babble"}
        noises = {kind: synthetic_noise(kind, 30, RATE, random_for(seed, kind, part)) for kind in kinds}
        noises["babble"] = babble([s.pieces[0] for s in chatter[part]], 8, 30, RATE, random_for(seed, "babble", part))
        return NoisySetWriter(folder, noises, seed, jobs)

    def by_condition(part: str) -> dict[Condition, list[CleanUtterance]]:
        return {c: strings[part][index :: len(CONDITIONS[part])] for index, c in enumerate(CONDITIONS[part])}

    train = writer("train").multi_condition("train", by_condition("train"), twins=True)
    dev = writer("dev").multi_condition("dev", by_condition("dev"))
    folder.add_lists(train, dev, writer("test").test_sets(strings["test"], TESTS), README)
    counts = len(train), len(dev), len(TESTS), sizes["test"]
    log.info("synthetic speech: %d training strings, %d dev strings, %d test sets of %d", *counts)


@command("demo", "python recipes/demo/prepare.py data/demo", jobs=True)
@click.argument("data")
@click.option(
    "--strings",
    type=click.IntRange(min=12),
    default=1200,
    show_default=True,
    metavar="N",
    help="Training strings. Dev gets a quarter as many, and each test set a twelfth.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed.")
def main(data: str, strings: int, seed: int, jobs: int | None) -> None:
    """Build the folder DATA: synthetic digit strings in generated noise."""
    sizes = {"train": strings, "dev": strings // 4, "test": strings // 12}
    folder = DataFolder(data, {"corpus": "demo", "rendering": AUDIO_VERSION, "seed": seed, "sizes": sizes})
    if folder.is_whole():
        log.info("%s is up to date", data)
        return
    with folder.building():
        build(folder, sizes, seed, jobs)


if __name__ == "__main__":
    main()
