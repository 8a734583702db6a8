"""Build a DATA folder from the licensed Aurora2 discs. See docs/data.md."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from hkutools import HkuError
from hkutools.corpora import DataFolder, Entry, command, import_recordings

log = logging.getLogger("hkutools")


RATE = 8000
WORDS = dict(
    zip(
        "ZO123456789",
        ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"),
        strict=True,
    )
)
# The noises N1, N2 and so on of each part.
NOISES = {
    "TRAIN": ("subway", "babble", "car", "exhibition"),
    "TESTA": ("subway", "babble", "car", "exhibition"),
    "TESTB": ("restaurant", "street", "airport", "station"),
    "TESTC": ("subway", "street"),
}
_FOLDER = re.compile(r"CLEAN([1-4]?)|N([1-4])_SNR(-?[0-9]{1,2})")
_FILE = re.compile(r"(([A-Z]+)_([ZO1-9]+)[AB])\.08(;1)?")

README = """\
Aurora2, converted to WAV by recipes/aurora2/prepare.py of hkutools from {discs}
Training condition: {training}. The audio stays under the licence of the discs; do not pass it on.
"""

Utterances = dict[str, Entry]  # by name
Folders = dict[tuple[str, str], Utterances]


def part_and_name(folder: Path) -> tuple[str, str]:
    """A folder's part and name, such as TRAIN and N1_SNR20. Some copies have a further level, TRAIN/MULTI."""
    *_, above, parent, name = ("", "", *(step.upper() for step in folder.parts))
    return (above if (above, parent) == ("TRAIN", "MULTI") else parent), name


def find_folders(discs: Path) -> Folders:
    """The utterances of each (part, folder), wherever under `discs` and on however many discs they lie."""

    def unreadable(error: OSError) -> None:
        raise HkuError(f"cannot read it: {error.strerror}", error.filename)

    found: Folders = {}
    seen = set()
    for folder, children, files in os.walk(discs.absolute(), onerror=unreadable, followlinks=True):
        if os.path.realpath(folder) in seen:
            children.clear()
            continue
        seen.add(os.path.realpath(folder))
        children[:] = sorted(child for child in children if not child.startswith(".") and child != "lost+found")
        part, name = part_and_name(Path(folder))
        speech = sorted(file for file in files if re.search(r"^[^.].*\.08(;1)?$", file))
        if part not in NOISES or not speech:
            continue
        if not _FOLDER.fullmatch(name) and (part, name) != ("TRAIN", "MULTI"):
            raise HkuError("expected a folder named like CLEAN1 or N2_SNR10; rename or remove it", folder)
        utterances = found.setdefault((part, name), {})
        for file in speech:
            path, match = os.path.join(folder, file), _FILE.fullmatch(file.upper())
            if not match:
                raise HkuError("expected a name like FAC_13A.08: the speaker, the digits and the take", path)
            if match[1] in utterances:
                raise HkuError(f"{utterances[match[1]].audio} is the same utterance; keep one copy of the discs", path)
            utterances[match[1]] = Entry(path, [WORDS[digit] for digit in match[3]], match[2])
    return {key: dict(sorted(found[key].items())) for key in sorted(found)}


def noise_and_snr(part: str, folder: str, utterances: Utterances) -> tuple[str, str]:
    """The condition that a folder's name stands for."""
    match = _FOLDER.fullmatch(folder)
    number = int(match[1] or match[2] or 0) if match else 0
    if not match or not 1 <= number <= len(NOISES[part]):
        example = next(iter(utterances.values()))
        raise HkuError(f"{part} has the subsets 1 to {len(NOISES[part])} only", os.path.dirname(example.audio))
    return NOISES[part][number - 1], str(int(match[3])) if match[3] else "clean"


def multi_condition(folders: Folders) -> Utterances:
    """The multi-condition training set, with its twins from TRAIN/CLEAN. Names recur, so each gets its folder's."""
    twins = {name: u.audio for name, u in folders.get(("TRAIN", "CLEAN"), {}).items()}
    train: Utterances = {}
    for (part, folder), utterances in folders.items():
        if (part, folder) == ("TRAIN", "MULTI"):  # with no folders inside, nothing tells the conditions
            train |= {f"{name}_MULTI": replace(u, twin=twins.get(name)) for name, u in utterances.items()}
        elif part == "TRAIN" and folder != "CLEAN":
            noise, snr = noise_and_snr(part, folder, utterances)
            condition = "clean" if snr == "clean" else f"{noise}_{snr}"
            for name, u in utterances.items():
                twin = twins.get(name, u.audio if snr == "clean" else None)
                train[f"{name}_{folder}"] = replace(u, condition=condition, twin=twin)
    return train


def read_either_order(path: str) -> tuple[NDArray[np.float32], int]:
    """Read headerless samples in the byte order that makes them smoother: swapped, sound is loud white noise."""
    data = Path(path).read_bytes()
    if not data or len(data) % 2:
        raise HkuError(f"{len(data)} bytes cannot be 16-bit audio; copy the file from the disc again", path)
    if data.startswith((b"RIFF", b"NIST_1A")):
        raise HkuError("it has a header, unlike the discs' files; use hku import-data for a converted copy", path)
    readings = (np.frombuffer(data, order).astype(np.float32) for order in (">i2", "<i2"))
    return (min(readings, key=lambda samples: float(np.abs(np.diff(samples)).sum())), RATE)


@command("aurora2", "python recipes/aurora2/prepare.py /media/aurora2 data/aurora2", jobs=True)
@click.argument("discs", type=click.Path(path_type=Path))
@click.argument("data")
@click.option(
    "--training",
    type=click.Choice(["multi", "clean"]),
    default="multi",
    show_default=True,
    help="The multi-condition or the clean training set.",
)
def main(discs: Path, data: str, training: str, jobs: int | None) -> None:
    """Build the folder DATA from DISCS, a folder that holds Aurora2's TRAIN, TESTA, TESTB and TESTC."""
    folders = find_folders(discs)
    originals = folders.get(("TRAIN", "CLEAN"), {})
    clean = {f"{name}_CLEAN": replace(u, condition="clean", twin=u.audio) for name, u in originals.items()}
    sets = {"train": multi_condition(folders) if training == "multi" else clean}
    if not sets["train"]:
        wanted = "TRAIN/N1_SNR20" if training == "multi" else "TRAIN/CLEAN"
        raise HkuError(f"found no {training} training set, which has files such as {wanted}/FAC_13A.08", discs)
    for (part, folder), utterances in folders.items():
        if part != "TRAIN":
            noise, snr = noise_and_snr(part, folder, utterances)
            sets[f"test/{part[-1]}_{noise}_{snr}"] = utterances
    if absent := sorted(NOISES.keys() - {part for part, _ in folders}):
        log.warning("%s: found no %s, so the mean error rate will not be Aurora's", discs, " or ".join(absent))
    readme = README.format(discs=discs.absolute(), training=training)
    data_folder = DataFolder(data, {"corpus": "aurora2", "training": training})
    import_recordings(data_folder, sets, readme, read=read_either_order, jobs=jobs)


if __name__ == "__main__":
    main()
