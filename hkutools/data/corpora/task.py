"""From a DATA folder to the lists, transcripts, dictionary and grammar that a recipe works with.

Each utterance is renamed SET/BASE, so that one MLF serves all sets although base names recur.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hkutools.errors import HkuError, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import Label, LabelStore, write_transcripts
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.script import Source, read_script
from hkutools.formats.text import quote_name, write_text
from hkutools.runtime.files import read_bytes

PAUSES = ("sil", "sp")
UNSEEN_SPEAKERS_LIST = "new-voices.scp"  # in a task: the utterances of speakers who are not in training
_HELD_OUT = 10  # without dev.scp, one training utterance in this many


@dataclass(frozen=True)
class Utterance:
    """A recording with all that DATA says of it."""

    name: str  # SET/BASE
    audio: Source
    words: list[str]
    condition: str | None
    speaker: str | None
    twin: Source | None = None


def _scripts(data: Path) -> list[Path]:
    return [data / "train.scp", *data.glob("dev.scp"), *sorted((data / "test").glob("*.scp"))]


def _audio(script: Path, data: Path, start: Path) -> list[Source]:
    """A relative path is tried under DATA, and then under `start`."""
    found = []
    for source in read_script(script):
        inside = os.path.join(data, source.path)
        path = inside if os.path.exists(inside) else os.path.join(start, source.path)
        found.append(replace(source, path=os.path.abspath(path)))
    if not found:
        raise HkuError("the script lists no files", script)
    return found


def fingerprint(data: Path) -> str:
    """A hash of DATA's lists, and of the size and time of each recording."""
    digest = hashlib.sha256()
    lists = [path for folder in (data, data / "test") for path in sorted(folder.glob("*")) if path.is_file()]
    for path in lists:
        if path.suffix in (".scp", ".mlf", ".conditions") or path.name == "utt2spk":
            digest.update(os.fsencode(path.name) + read_bytes(path))
    for script in [*_scripts(data), *data.glob("train_clean.scp")]:
        for source in _audio(script, data, Path()):
            try:
                status = os.stat(source.path)
            except OSError, ValueError:
                raise HkuError(f"lists {source.path}, which does not exist", script) from None
            digest.update(os.fsencode(f"{source.path} {status.st_size} {status.st_mtime_ns}"))
    return digest.hexdigest()


def _safe(name: str) -> str:
    return re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)


def _read_set(script: Path, data: Path, start: Path, folder: str) -> list[Utterance]:
    sources, store = _audio(script, data, start), LabelStore([script.with_suffix(".mlf")])
    conditions, speakers = (
        read_conditions(str(path), sources) if path.exists() else [None] * len(sources)
        for path in (script.with_suffix(".conditions"), data / "utt2spk")
    )
    utterances: list[Utterance] = []
    taken = set()
    for source, condition, speaker in zip(sources, conditions, speakers, strict=True):
        transcript = store.find(source.name)
        for label in transcript.labels:
            if label.name in PAUSES:
                problem = f"{label.name} is the recipe's own pause model; leave it out of the transcripts"
                raise HkuError(problem, transcript.path, label.line)
        base = _safe(os.path.splitext(os.path.basename(source.name))[0])
        while base.lower() in taken:
            base += f"-{len(utterances)}"
        taken.add(base.lower())
        utterances.append(Utterance(f"{folder}/{base}", source, transcript.names, condition, speaker))
    return utterances


def read_sets(data: Path, start: Path, hold_out_dev: bool = False) -> dict[str, list[Utterance]]:
    """train, dev and each test/NAME. dev is held out of train if DATA has none, or with `hold_out_dev`."""
    sets = {}
    for script in _scripts(data):
        name = script.stem if script.parent == data else f"test/{_safe(script.stem)}"
        if name in sets:
            raise HkuError(f"its name and another set's both become {name}; rename one", script)
        sets[name] = _read_set(script, data, start, name.replace("/", "-"))
    if not any(name.startswith("test/") for name in sets):
        raise HkuError("no test sets; add NAME.scp and NAME.mlf", data / "test")
    if (data / "train_clean.scp").exists():
        twins = _audio(data / "train_clean.scp", data, start)
        if len(twins) != len(sets["train"]):
            problem = f"lists {len(twins)} files, but train.scp {len(sets['train'])}; give each its clean twin"
            raise HkuError(problem, data / "train_clean.scp")
        sets["train"] = [replace(one, twin=twin) for one, twin in zip(sets["train"], twins, strict=True)]
    if hold_out_dev or "dev" not in sets:
        train = sets["train"]
        if len(train) < _HELD_OUT:
            raise HkuError(
                f"{len(train)} training utterances are too few to hold some out for tuning; add a dev set", data
            )
        # By hash, since every tenth line of a list that cycles through conditions would miss most of them.
        held = set(sorted((one.name for one in train), key=_hash)[: len(train) // _HELD_OUT])
        sets["dev"] = [one for one in train if one.name in held]
        sets["train"] = [one for one in train if one.name not in held]
        log.info("%d training utterances are held out for tuning", len(held))
    return sets


def _hash(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()


def _listed(source: Source) -> str:
    text = source.path if source.first is None else f"x={source.path}[{source.first},{source.last}]"
    return f"'{text}'" if '"' in text else f'"{text}"'


def write_lines(path: str, lines: Iterable[str]) -> None:
    """Write a text file of these lines."""
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_lists(sets: dict[str, list[Utterance]], folder: str, for_htk: bool) -> None:
    """Write the lists into `folder`. They name features under it, and clean twins' under `folder`-twins."""

    def write(name: str, lines: Iterable[str]) -> None:
        write_lines(os.path.join(folder, name), lines)

    def path(one: Utterance, root: str = folder) -> str:
        return f"{root}/mfc/{one.name}.mfc"

    tests = [one for name, members in sets.items() if name.startswith("test/") for one in members]
    everything = [*sets["train"], *sets["dev"], *tests]
    write("extract.scp", (f"{_listed(one.audio)} {path(one)}" for one in everything))
    for name, members in {**sets, "test": tests}.items():
        write(f"{name}.scp", map(path, members))
        if all(one.condition for one in members):
            write(f"{name}.conditions", (f"{path(one)} {quote_name(str(one.condition))}" for one in members))
    write("sessions", (f"{path(one)} {_safe(session)}" for one, session in _sessions(sets)))
    if all(one.speaker for one in sets["train"]):
        write("train.speakers", (f"{path(one)} {_safe(str(one.speaker))}" for one in sets["train"]))
    if strangers := _new_voices(sets):
        write(UNSEEN_SPEAKERS_LIST, map(path, strangers))
    if twins := [(one, one.twin, path(one, f"{folder}-twins")) for one in sets["train"] if one.twin]:
        write("extract-twins.scp", (f"{_listed(audio)} {clean}" for _, audio, clean in twins))
        write("train_clean.scp", (clean for _, _, clean in twins))
        write("stereo.scp", (f"{clean} {path(one)}" for one, _, clean in twins))
    write_words(everything, os.path.join(folder, "words.mlf"), for_htk)
    if _holds_audio(sets["train"][0].audio):
        write("has-audio", ["The training set lists recordings, and not features."])
    write("audio.cfg", _audio_settings([one.audio for one in everything]))


def write_words(members: Sequence[Utterance], path: str, for_htk: bool) -> None:
    """Write the utterances' words as an MLF."""
    named = _htk_patterns(members) if for_htk else {f"*/{one.name}.lab": one.words for one in members}
    write_transcripts(((pattern, [[Label(word) for word in words]]) for pattern, words in named.items()), path)


def write_task(sets: dict[str, list[Utterance]], folder: str, for_htk: bool = False) -> None:
    """Write the lists, and the model list, dictionaries and grammar for whole words."""
    write_lists(sets, folder, for_htk)
    write_words(sets["train"], os.path.join(folder, "train.mlf"), for_htk)
    vocabulary = sorted({word for one in sets["train"] for word in one.words})
    if not vocabulary:
        raise HkuError("train.mlf has no words")
    names = [quote_name(word) for word in (*vocabulary, *PAUSES)]
    write_lines(f"{folder}/hmmlist", names)
    write_lines(f"{folder}/dict", (f"{name} {name}" for name in names))
    write_lines(f"{folder}/dict-sp", (f"{name} {name} sp" for name in names[: len(vocabulary)]))
    write_lines(f"{folder}/gram", _grammar(vocabulary))


def _htk_patterns(members: Sequence[Utterance]) -> dict[str, list[str]]:
    """The words under each pattern. HTK compares a plain `*/NAME` with base names, and never finds */SET/BASE."""
    alike: dict[str, list[Utterance]] = {}
    for one in members:
        alike.setdefault(one.name.partition("/")[2], []).append(one)
    patterns = {}
    for base, group in alike.items():
        if all(one.words == group[0].words for one in group):
            patterns[f"*/{base}.lab"] = group[0].words
        else:
            # A second wildcard makes HTK match the whole path.
            patterns |= {f"*/{one.name}.la?": one.words for one in group}
    return patterns


def _holds_audio(source: Source) -> bool:
    try:
        return isinstance(FeatureReader(Config()).load(source)[0], Audio)
    except HkuError:
        return True  # it may have no header; otherwise feat-extract names the cause


def _audio_settings(sources: Sequence[Source]) -> list[str]:
    """What HCopy must be told of recordings that we recognise by themselves, if all are WAV files of one rate."""
    rates = set()
    for source in sources:
        try:
            with open(source.path, "rb") as stream:
                head = stream.read(28)
        except OSError:
            return []  # feat-extract names the cause
        if head[:4] != b"RIFF" or head[8:16] != b"WAVEfmt ":
            return []
        rates.add(int.from_bytes(head[24:28], "little"))
    return ["SOURCEFORMAT = WAV", f"HIFREQ = {rates.pop() / 2:g}"] if len(rates) == 1 else []


def _sessions(sets: dict[str, list[Utterance]]) -> Iterator[tuple[Utterance, str]]:
    """A session is one speaker in one condition, as far as DATA tells them apart."""
    for name, members in sets.items():
        for one in members:
            yield one, "-".join(filter(None, (name.replace("/", "-"), one.condition, one.speaker)))


def _new_voices(sets: dict[str, list[Utterance]]) -> list[Utterance]:
    """The utterances of dev and test whose speakers are known, and are not in training."""
    heard = {one.speaker for one in sets["train"]}
    return [one for members in sets.values() for one in members if one.speaker and one.speaker not in heard]


def _grammar(vocabulary: Sequence[str]) -> list[str]:
    words = (re.sub(r"[^\w\x80-\U0010ffff]", r"\\\g<0>", word) for word in vocabulary)
    return [f"$word = {' | '.join(words)};", "( [sil] < $word [sp] > [sil] )"]
