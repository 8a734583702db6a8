"""Build a DATA folder of real connected digits in noise, shaped like Aurora2. See docs/data.md."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np
import sources
from numpy.typing import NDArray
from sources import RATE, Recording

from hkutools import HkuError
from hkutools.corpora import (
    CleanUtterance,
    Condition,
    DataFolder,
    NoisySetWriter,
    at_level,
    babble,
    command,
    name_test_sets,
    random_for,
    read_noises,
    synthetic_noise,
)

log = logging.getLogger("hkutools")


# Raise this when a change here or in the library alters the audio, so that old folders are rebuilt.
AUDIO_VERSION = 1

# Each part's share, from and to, of FSDD's takes, of AN4's speakers, and of each set A noise recording.
TAKES = {"test": range(12), "dev": range(12, 20), "train": range(20, 50)}
AN4_SHARE = {"test": (0, 1 / 6), "dev": (1 / 6, 1 / 3), "train": (1 / 3, 1)}
NOISE_SHARE = {"train": (0, 0.55), "dev": (0.56, 0.74), "test": (0.75, 1)}
AN4_STRING_SHARE = 0.15
LONGEST_STRING = 7
PAUSE_SECONDS = 0.1

SEEN = ("babble", "rain", "waves", "boat")
UNSEEN = ("coffee-shop", "city", "train", "wind")
SYNTHETIC = ("traffic", "engine", "clatter", "fan")
SNRS = (20, 15, 10, 5, 0)
TRAIN = [Condition(), *(Condition(noise, snr) for noise in SEEN for snr in SNRS[:-1])]
DEV = [
    Condition("babble", 15), Condition("babble", 5), Condition("waves", 15), Condition("waves", 5),
    Condition("rain", 20), Condition("rain", 10), Condition("rain", 0), Condition("boat", 10), Condition("boat", 0),
    Condition("traffic", 20), Condition("traffic", 0), Condition("traffic", 10, "muffled"),
    Condition("engine", 15), Condition("engine", 5, "muffled"), Condition("clatter", 15), Condition("clatter", 5),
    Condition("fan", 10), Condition("fan", 20, "muffled"),
]  # fmt: skip
TESTS = name_test_sets(
    {
        "A": [Condition(noise, snr) for noise in SEEN for snr in SNRS],
        "B": [Condition(noise, snr) for noise in UNSEEN for snr in SNRS],
        "C": [Condition(noise, snr, "handset") for noise in ("babble", "city") for snr in SNRS],
    }
)

README = """\
Real connected digits in noise, at 8 kHz, built by recipes/digits/prepare.py of hkutools.

Train, dev and test share no recording, no AN4 speaker and no stretch of noise, but FSDD's six
speakers are in all three. Error rates on this corpus cannot be compared with Aurora's.

The audio is cut, joined, filtered and mixed from:
- The Free Spoken Digit Dataset, by its contributors (CC BY-SA 4.0, which this audio inherits).
  https://github.com/Jakobovski/free-spoken-digit-dataset
- AN4, recorded and transcribed by Carnegie Mellon University, copyright 1991-2005, under the
  terms of its LICENSE file. https://github.com/cmusphinx/an4
- Sounds collected by Blanket, some edited by Porrumentzio: rain by alex36917, waves by Luftrum,
  city by gezortenplotz and train by SDLx (CC BY); boat by Falcet and wind by felix.blume (CC0);
  coffee shop by stephan (public domain). https://github.com/rafaelmardojai/blanket
The traffic, engine, clatter and fan noises of the dev set are generated.
"""


@dataclass(frozen=True)
class Material:
    """The source recordings and the stretches of noise of one of train, dev and test."""

    digits: list[Recording]
    strings: list[Recording]
    babble_speech: list[Recording]
    stretches: dict[str, range]


def divide(
    fsdd: list[Recording],
    an4: list[Recording],
    noises: Mapping[str, NDArray[np.floating]],
    seed: int,
    held_out: Sequence[str] = (),
) -> dict[str, Material]:
    """Partition the sources into train, dev and test. FSDD's `held_out` speakers are left out of training."""
    check_held_out(held_out, {r.speaker for r in fsdd})
    speakers = sorted({r.speaker for r in an4}, key=lambda name: random_for(seed, "speaker", name).random())
    vocabulary = {*sources.DIGITS, "oh"}
    parts = {}
    for part, takes in TAKES.items():
        own = {speakers[index] for index in _share(len(speakers), AN4_SHARE[part])}
        stretches = {name: _share(len(noises[name]), NOISE_SHARE[part]) for name in SEEN if name in noises}
        if part == "test":
            stretches |= {name: range(len(noises[name])) for name in UNSEEN}
        available = [r for r in fsdd if part != "train" or r.speaker not in held_out]
        parts[part] = Material(
            [r for r in available if int(r.name.rpartition("_")[2]) in takes],
            [r for r in an4 if r.speaker in own and set(r.words) <= vocabulary],
            [r for r in an4 if r.speaker in own and not set(r.words) <= vocabulary],
            stretches,
        )
    return parts


def check_held_out(held_out: Sequence[str], speakers: set[str]) -> None:
    for name in held_out:
        if name not in speakers:
            raise HkuError(f"--hold-out: FSDD has no speaker {name}; choose from {', '.join(sorted(speakers))}")
    if speakers <= set(held_out):
        raise HkuError("--hold-out names every speaker of FSDD; leave some to train on")


def _share(count: int, bounds: tuple[float, float]) -> range:
    return range(round(count * bounds[0]), round(count * bounds[1]))


def check_apart(parts: Mapping[str, Material]) -> None:
    for name, part in parts.items():
        if not (part.digits and part.strings and part.babble_speech):
            raise HkuError(f"the sources hold too little speech for the {name} set; fetch them again")
    for (first, a), (second, b) in itertools.combinations(parts.items(), 2):
        shared = {r.name for r in a.digits} & {r.name for r in b.digits}
        shared |= {r.speaker for r in a.strings + a.babble_speech} & {r.speaker for r in b.strings + b.babble_speech}
        for noise in a.stretches.keys() & b.stretches.keys():
            if a.stretches[noise].start in b.stretches[noise] or b.stretches[noise].start in a.stretches[noise]:
                shared.add(noise)
        if shared:
            raise HkuError(f"{first} and {second} would share {min(shared)}")


def fsdd_strings(digits: Sequence[Recording], seed: int, *key: str) -> list[CleanUtterance]:
    """Same-speaker strings, in random order, that use each recording once."""
    random = random_for(seed, "strings", *key)
    strings = []
    for speaker in sorted({r.speaker for r in digits}):
        left = [digits[index] for index in random.permutation(len(digits)) if digits[index].speaker == speaker]
        while left:
            length = random.integers(1, LONGEST_STRING + 1)
            chosen, left = left[:length], left[length:]
            strings.append(
                CleanUtterance("", speaker, [r.words[0] for r in chosen], [r.samples for r in chosen], PAUSE_SECONDS)
            )
    return [strings[index] for index in random.permutation(len(strings))]


def an4_strings(recordings: Sequence[Recording], seed: int, *key: str) -> list[CleanUtterance]:
    order = random_for(seed, "an4", *key).permutation(len(recordings))
    return [CleanUtterance("", r.speaker, r.words, [r.samples]) for r in (recordings[index] for index in order)]


def named(strings: Sequence[CleanUtterance], part: str, numbers: Iterator[int]) -> list[CleanUtterance]:
    return [replace(string, name=f"{part}{next(numbers):04}_{string.speaker}") for string in strings]


def assign_strings(
    part: str, material: Material, conditions: Sequence[Condition], size: int, seed: int
) -> dict[Condition, list[CleanUtterance]]:
    """Give each condition `size` strings, going through all the recordings again and again."""
    joined = (s for turn in itertools.count() for s in fsdd_strings(material.digits, seed, part, str(turn)))
    spoken = itertools.cycle(an4_strings(material.strings, seed, part))
    from_an4 = round(AN4_STRING_SHARE * size)
    # Names are in random order, so any run of lines in the script is a fair sample of the conditions.
    numbers = iter(random_for(seed, "names", part).permutation(size * len(conditions)).tolist())
    return {
        c: named([*itertools.islice(joined, size - from_an4), *itertools.islice(spoken, from_an4)], part, numbers)
        for c in conditions
    }


def build(
    folder: DataFolder,
    corpora: Path,
    sizes: Mapping[str, int],
    seed: int,
    jobs: int | None,
    held_out: Sequence[str] = (),
) -> None:
    # One speaker's recordings differ by up to 30 dB, which the words of a spoken string do not.
    fsdd = [
        replace(r, samples=at_level(r.samples, RATE, random_for(seed, "level", r.name).uniform(-28, -24)))
        for r in sources.read_fsdd(corpora)
    ]
    recorded = read_noises(corpora, RATE)
    parts = divide(fsdd, sources.read_an4(corpora), recorded, seed, held_out)
    check_apart(parts)

    def writer(part: str, conditions: Sequence[Condition]) -> NoisySetWriter:
        noises = {name: recorded[name][span.start : span.stop] for name, span in parts[part].stretches.items()}
        talk = [r.samples for r in parts[part].babble_speech]
        noises["babble"] = babble(talk, 8, 120, RATE, random_for(seed, "babble", part))
        for kind in {*SYNTHETIC} & {c.noise for c in conditions}:
            noises[kind] = synthetic_noise(kind, 60, RATE, random_for(seed, kind, part))
        return NoisySetWriter(folder, noises, seed, jobs)

    train = writer("train", TRAIN).multi_condition(
        "train", assign_strings("train", parts["train"], TRAIN, sizes["train"], seed), twins=True
    )
    dev = writer("dev", DEV).multi_condition("dev", assign_strings("dev", parts["dev"], DEV, sizes["dev"], seed))
    strings = fsdd_strings(parts["test"].digits, seed, "test") + an4_strings(parts["test"].strings, seed, "test")
    tests = writer("test", list(TESTS.values())).test_sets(named(strings, "test", itertools.count()), TESTS)
    note = f"\nOf FSDD's speakers, these are held out of training: {', '.join(held_out)}.\n" if held_out else ""
    folder.add_lists(train, dev, tests, README + note)
    log.info("%d training strings, %d dev strings, %d test sets of %d", len(train), len(dev), len(tests), len(strings))


@command("digits", "python recipes/digits/prepare.py data/digits", jobs=True)
@click.argument("data")
@click.option("--corpora", metavar="DIR", help="Folder of fsdd, an4 and blanket.  [default: download to DATA/sources]")
@click.option("--mirror", default=sources.GITHUB, show_default=True, metavar="URL", help="Where to download from.")
@click.option(
    "--train-size",
    type=click.IntRange(min=1),
    default=236,
    show_default=True,
    metavar="N",
    help="Strings in each training condition.",
)
@click.option(
    "--dev-size",
    type=click.IntRange(min=1),
    default=100,
    show_default=True,
    metavar="N",
    help="Strings in each dev condition.",
)
@click.option(
    "--hold-out",
    default="",
    metavar="SPEAKERS",
    help="Speakers of FSDD, such as george,theo, to leave out of training. Dev and test keep them.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed.")
def main(
    data: str,
    corpora: str | None,
    mirror: str,
    train_size: int,
    dev_size: int,
    hold_out: str,
    seed: int,
    jobs: int | None,
) -> None:
    """Build the folder DATA: real connected digits in noise, shaped like Aurora2."""
    sizes = {"train": train_size, "dev": dev_size}
    held_out = sorted(set(hold_out.lower().replace(",", " ").split()))
    settings = {"corpus": "digits", "rendering": AUDIO_VERSION, "seed": seed, "sizes": sizes}
    folder = DataFolder(data, settings | ({"held_out": held_out} if held_out else {}))
    if folder.is_whole():
        log.info("%s is up to date", data)
        return
    with folder.building():
        if not corpora:
            sources.download(folder.path / "sources", mirror)
        build(folder, Path(corpora or folder.path / "sources"), sizes, seed, jobs, held_out)


if __name__ == "__main__":
    main()
