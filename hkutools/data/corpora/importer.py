"""Copy another corpus into a DATA folder, as 16-bit WAV files with unique names."""

import functools
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from unicodedata import normalize

from hkutools.data.augment.noise import unclipped
from hkutools.data.corpora.data_folder import DataFolder, Entry
from hkutools.errors import HkuError, log
from hkutools.features.resampling import resample
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.lexicon.spelling import lower_case_rule
from hkutools.formats.lists.audio_table import read_table
from hkutools.formats.lists.kaldi import read_kaldi
from hkutools.formats.lists.listing import Listed
from hkutools.runtime.parallel.workers import Workers, split

SILENCE_LABELS = ("sil", "sp", "<s>", "</s>")
# A segment's end is often rounded up.
MAX_OVERSHOOT_SECONDS = 0.5
MAX_NAME_BYTES = 120


def read_listing(path: str, lower_case: bool = False) -> list[Listed]:
    """Read a table or a Kaldi folder, without the silence labels that recipes put in for themselves."""
    listed = read_kaldi(path) if os.path.isdir(path) else read_table(path)
    lower = lower_case_rule(word for u in listed for word in u.words) if lower_case else str
    # An accent can be stored in two ways that look the same, and would make two words.
    listed = [replace(u, words=[normalize("NFC", lower(word)) for word in u.words]) for u in listed]
    if not_utf8 := [u.name for u in listed if re.search("[\udc80-\udcff]", "".join(u.words))]:
        log.warning("%s: the words of %s are not UTF-8; their bytes are kept as they are", path, not_utf8[0])
    if labels := sorted({word for u in listed for word in u.words if word in SILENCE_LABELS}):
        log.info("%s: removed the silence labels %s", path, " ".join(labels))
        listed = [replace(u, words=[word for word in u.words if word not in labels]) for u in listed]
    if empty := [u.name for u in listed if not u.words]:
        log.warning("%s: %d transcripts have no words (first: %s)", path, len(empty), empty[0])
    return listed


def import_corpus(
    folder: DataFolder,
    sets: Mapping[str, Sequence[Listed]],
    read: Callable[..., Audio],
    readme: str,
    workers: Workers,
    rate: int | None = None,
) -> None:
    """Copy the utterances of `sets` into a DATA folder, and write its lists.

    `sets` has train, and perhaps dev and test/NAME. Without `rate`, all the audio must have the same sample rate.
    `read` takes a path and, only for an utterance that names one, a channel.
    """
    _check_sets(folder, sets)
    shared = _CopySettings(folder, read, rate or round(read(sets["train"][0].audio).rate), rate is not None)
    with folder.building():
        entries = {}
        for set_name, utterances in _with_unique_names(sets).items():
            batches = [(set_name, batch) for batch in split(utterances, 100)]
            copied = list(workers.map(_copy_batch, shared, batches, set_name))
            entries[set_name] = [entry for batch in copied for entry in batch.entries]
            if averaged := [path for batch in copied for path in batch.averaged]:
                log.warning(
                    "%s: the channels of %d files were averaged (first: %s); "
                    "to take one, give -C a file with STEREOMODE = LEFT or RIGHT",
                    set_name,
                    len(set(averaged)),
                    averaged[0],
                )
        train, dev = entries.pop("train"), entries.pop("dev", [])
        folder.add_lists(
            train, dev, {set_name.removeprefix("test/"): test for set_name, test in entries.items()}, readme
        )
    log.info("%d training utterances, %d dev utterances, %d test sets", len(train), len(dev), len(entries))


def _check_sets(folder: DataFolder, sets: Mapping[str, Sequence[Listed]]) -> None:
    everything = [u for utterances in sets.values() for u in utterances]
    own = os.path.join(os.path.realpath(folder.path), "audio", "")
    for path in sorted({path for u in everything for path in (u.audio, u.twin) if path}):
        if os.path.realpath(path).startswith(own):
            raise HkuError("this file is in the DATA folder's audio, which is replaced; name another folder", path)
    for field, file, group in (
        ("speaker", "utt2spk", everything),
        ("condition", "train.conditions", sets["train"]),
        ("condition", "dev.conditions", sets.get("dev", [])),
        ("twin", "train_clean.scp", sets["train"]),
    ):
        lacking = [u for u in group if not getattr(u, field)]
        if 0 < len(lacking) < len(group):
            log.warning(
                "%s is not written: %d utterances have no %s (first: %s)", file, len(lacking), field, lacking[0].name
            )
    spellings: dict[str, str] = {}
    for word in sorted({word for u in everything for word in u.words}):
        if spellings.setdefault(word.lower(), word) != word:
            log.warning("%s and %s count as two words; --lower-case makes them one", spellings[word.lower()], word)
            break
    trained = {_audio_segment(u) for u in sets["train"]}
    for set_name, utterances in sets.items():
        if set_name != "train" and (count := sum(_audio_segment(u) in trained for u in utterances)):
            log.warning("%d utterances of %s are in train too, which makes the error rates optimistic", count, set_name)


def _audio_segment(utterance: Listed) -> tuple[str, float, int | None]:
    return os.path.normpath(utterance.audio), utterance.start, utterance.channel


def _safe_name(name: str) -> str:
    """A name that is one file name, and holds no wildcard of an MLF pattern."""
    safe = re.sub(r"[^\w+-]+", "_", name).strip("_").encode()[-MAX_NAME_BYTES:].decode(errors="ignore")
    return safe or "utterance"


def _with_unique_names(sets: Mapping[str, Sequence[Listed]]) -> dict[str, list[Listed]]:
    """The sets with unique utterance names.

    Names that clash within a set get their folder's name in front, and then a number behind if need be.
    A name recurs only among the test sets, and only for the same speaker.
    """
    owners: dict[str, tuple[bool, str | None]] = {}
    renamed: dict[str, list[Listed]] = {}
    for set_name, utterances in sets.items():
        counts = Counter(_safe_name(u.name).casefold() for u in utterances)
        used: set[str] = set()
        tries: Counter[str] = Counter()
        renamed[set_name] = []
        for u in utterances:
            name = stem = _safe_name(u.name)
            if counts[stem.casefold()] > 1:
                name = stem = _safe_name(f"{os.path.basename(os.path.dirname(u.audio))}_{stem}")
            owner = (set_name.startswith("test/"), u.speaker)
            while (key := name.casefold()) in used or (key in owners and not (owner[0] and owners[key] == owner)):
                tries[stem] += 1
                name = f"{stem}-{tries[stem] + 1}"
            used.add(key)
            owners[key] = owner
            renamed[set_name].append(replace(u, name=name))
        changes = [(old.name, new.name) for old, new in zip(utterances, renamed[set_name], strict=True) if old != new]
        if changes:
            log.info("%s: renamed %d utterances (first: %s to %s)", set_name, len(changes), *changes[0])
    return renamed


@dataclass(frozen=True)
class _CopySettings:
    folder: DataFolder
    read: Callable[..., Audio]
    rate: int
    may_resample: bool


class _CopiedBatch(NamedTuple):
    entries: list[Entry]
    averaged: list[str]  # the files with several channels, of which none was chosen


def _copy_batch(shared: _CopySettings, batch: tuple[str, Sequence[Listed]]) -> _CopiedBatch:
    set_name, utterances = batch
    copied = _CopiedBatch([], [])
    # Segments of one recording, and of its twin, follow one another.
    read = functools.lru_cache(maxsize=2)(shared.read)

    def copy(path: str, u: Listed, target: str) -> str:
        audio = read(path) if u.channel is None else read(path, u.channel)
        if u.channel is None and audio.channels > 1:
            copied.averaged.append(path)
        if u.channel is not None and u.channel >= audio.channels:
            raise HkuError(f"{u.name} is in channel {u.channel}, but the last here is {audio.channels - 1}", path)
        rate, seconds = round(audio.rate), len(audio.samples) / audio.rate
        if rate != shared.rate and not shared.may_resample:
            raise HkuError(f"recorded at {rate} Hz, and the first file at {shared.rate} Hz; choose a --rate", path)
        samples = audio.samples[round(u.start * rate) : None if u.end is None else round(u.end * rate)]
        if not len(samples) or (u.end or 0) > seconds + MAX_OVERSHOOT_SECONDS:
            raise HkuError(f"it lasts {seconds:.2f} s, which does not cover the utterance {u.name}", path)
        mixture = unclipped(resample(samples, rate, shared.rate))
        if mixture.gain < 1:
            log.warning("%s: scaled by %.2f, as it would have clipped", path, mixture.gain)
        return shared.folder.add_audio(target, u.name, mixture.clean, shared.rate)

    for u in utterances:
        twin = copy(u.twin, u, "train_clean") if u.twin and set_name == "train" else None
        speaker, condition = (re.sub(r"\s+", "_", text) if text else None for text in (u.speaker, u.condition))
        copied.entries.append(Entry(copy(u.audio, u, set_name), u.words, speaker, condition, twin))
    return copied
