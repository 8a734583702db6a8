"""Make a DATA folder of LibriSpeech's train-clean-5 and test-clean. The clean audio stays where it is."""

import logging
import os
from dataclasses import replace
from pathlib import Path

import click
import noisy

from hkutools import HkuError
from hkutools.corpora import DataFolder, Entry, command, download_noises, fetch_archive, read_lines, read_noises

log = logging.getLogger("hkutools")


OPENSLR = "https://www.openslr.org/resources"
GITHUB = "https://github.com"
# The number of each part's resource at OpenSLR, and the MD5 that is published there.
RESOURCES = {
    "train-clean-5": (31, "5df7d4e78065366204ca6845bb08f490"),
    "test-clean": (12, "32fa31d27d2e1cad72775fee3f4849a9"),
}
DEV_SPEAKERS = 8
DEV_UTTERANCES = 10  # of each speaker
TEST_UTTERANCES = 5

README = f"""\
Read English at 16 kHz, from LibriSpeech. No speaker is in more than one of train, dev and test.

train is train-clean-5. Of test-clean's speakers, the {DEV_SPEAKERS} with the lowest numbers give dev, with their first
{DEV_UTTERANCES} utterances by name. The others give the test set, with their first {TEST_UTTERANCES}.

LibriSpeech is by Vassil Panayotov, Guoguo Chen, Daniel Povey and Sanjeev Khudanpur, under CC BY 4.0.
"""


def download(corpora: Path, mirror: str) -> None:
    """Fetch each part that is missing, as corpora/PART/PART."""
    for part, (resource, md5) in RESOURCES.items():
        if not (corpora / part).is_dir():
            url = f"{mirror.rstrip('/')}/{resource}/{part}.tar.gz"
            remedy = "unpack it in a folder DIR and give --corpora DIR (CORPORA=DIR with make)"
            wanted = rf"{part}/\d+/\d+/[\d-]+\.(flac|trans\.txt)"
            fetch_archive(url, wanted, corpora / part, remedy, md5=md5, from_mirror=mirror != OPENSLR)


def find_part(corpora: Path, part: str) -> Path:
    """The folder of a part. An archive unpacks as LibriSpeech/PART, which people keep in folders of several shapes."""
    for folder in (f"LibriSpeech/{part}", f"{part}/LibriSpeech/{part}", f"{part}/{part}", part):
        if any((corpora / folder).glob("*/*/*.trans.txt")):
            return corpora / folder
    raise HkuError(f"found no LibriSpeech/{part} here; unpack {part}.tar.gz from OpenSLR in this folder", corpora)


def read_speakers(folder: Path) -> list[list[Entry]]:
    """Each speaker's utterances by name, with the speakers in the order of their numbers."""
    speakers: dict[int, list[Entry]] = {}
    for transcripts in folder.glob("[0-9]*/*/*.trans.txt"):
        for number, line in read_lines(transcripts):
            name, *words = line.lower().split()
            audio = transcripts.with_name(f"{name}.flac")
            speaker = name.partition("-")[0]
            if not speaker.isdecimal() or not audio.is_file():
                raise HkuError(f"{audio.name} is not beside this file; unpack the archive again", transcripts, number)
            speakers.setdefault(int(speaker), []).append(Entry(os.path.abspath(audio), words, speaker))
    return [sorted(speakers[speaker], key=lambda entry: entry.name) for speaker in sorted(speakers)]


def read_parts(sources: Path) -> tuple[dict[str, list[Entry]], dict[str, list[Entry]]]:
    """The utterances of train, dev and test; and speech of each one's speakers that is in neither dev nor test."""
    train = [entry for own in read_speakers(find_part(sources, "train-clean-5")) for entry in own]
    others = read_speakers(find_part(sources, "test-clean"))
    if len(others) <= DEV_SPEAKERS:
        raise HkuError(f"test-clean has only {len(others)} speakers; unpack the archive again", sources)
    used, spare = {"train": train}, {"train": train}
    for part, speakers, count in (
        ("dev", others[:DEV_SPEAKERS], DEV_UTTERANCES),
        ("test", others[DEV_SPEAKERS:], TEST_UTTERANCES),
    ):
        used[part] = [entry for own in speakers for entry in own[:count]]
        spare[part] = [entry for own in speakers for entry in own[count:]]
    return used, spare


def build_noisy(folder: DataFolder, sources: Path, jobs: int | None) -> None:
    """Mix the sets with noise, and write their lists."""
    speech, spare = read_parts(sources)
    if not all(spare.values()):
        raise HkuError("test-clean has too few utterances to make babble of; unpack the archive again", sources)
    recorded = read_noises(sources, noisy.RATE)
    parts = {name: noisy.Part.of(name, folder, recorded, spare[name]) for name in speech}

    def versions(part: str) -> dict[str, list[Entry]]:
        sets = {noisy.CLEAN: [replace(entry, condition=noisy.CLEAN) for entry in speech[part]]}
        for name, noises in (("seen", noisy.SEEN), ("unseen", noisy.UNSEEN[part])):
            sets[name] = parts[part].write_audio(f"{part}/{name}", noisy.in_sessions(speech[part], noises), jobs)
        return sets

    train = parts["train"].write_audio("train", noisy.training_conditions(speech["train"]), jobs)
    dev = [entry for entries in versions("dev").values() for entry in entries]
    folder.add_lists(train, dev, versions("test"), README.replace("English", "English in noise", 1) + noisy.README)
    log.info("%d training utterances, %d dev utterances, 3 test sets of %d", len(train), len(dev), len(speech["test"]))


def build_clean(folder: DataFolder, sources: Path) -> None:
    """Write the lists."""
    train, dev, test = read_parts(sources)[0].values()
    folder.add_lists(train, dev, {"clean": test}, README)
    log.info("%d training utterances, %d dev utterances, %d test utterances", len(train), len(dev), len(test))


@command("librispeech", "python recipes/librispeech/prepare.py data/librispeech", jobs=True)
@click.argument("data")
@click.option("--noisy", "in_noise", is_flag=True, help="Mix the speech with noise, in the manner of Aurora4.")
@click.option(
    "--corpora",
    metavar="DIR",
    help="Folder that holds LibriSpeech/, and blanket/ for --noisy.  [default: download to DATA/sources]",
)
@click.option("--mirror", default=OPENSLR, show_default=True, metavar="URL", help="Where to download the speech from.")
@click.option(
    "--noise-mirror", default=GITHUB, show_default=True, metavar="URL", help="Where to download the noises from."
)
def main(data: str, in_noise: bool, corpora: str | None, mirror: str, noise_mirror: str, jobs: int | None) -> None:
    """Build the folder DATA: five hours of read English, and other speakers to test on."""
    sources = Path(os.path.abspath(corpora or os.path.join(data, "sources")))
    settings = {"corpus": "librispeech", "sources": str(sources)}
    folder = DataFolder(data, settings | {"noise rendering": noisy.AUDIO_VERSION} if in_noise else settings)
    if folder.is_whole():
        log.info("%s is up to date", data)
        return
    with folder.building():
        if not corpora:
            download(sources, mirror)
            if in_noise:
                download_noises(sources, noise_mirror)
        if in_noise:
            build_noisy(folder, sources, jobs)
        else:
            build_clean(folder, sources)


if __name__ == "__main__":
    main()
