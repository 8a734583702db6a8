"""Read the training, dev and test sets of a DATA folder.

Each utterance is renamed SET/BASE, so that one MLF serves all sets although base names recur.
"""

import hashlib
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from hkutools.errors import HkuError, log
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.script import Source, read_script
from hkutools.runtime.files import read_bytes

PAUSES = ("sil", "sp")
_HELD_OUT = 10  # without dev.scp, one training utterance in this many


@dataclass(frozen=True)
class Utterance:
    """An utterance of a DATA folder: its recording, transcript, noise condition, speaker and clean twin."""

    name: str  # SET/BASE
    audio: Source
    words: list[str]
    condition: str | None
    speaker: str | None
    twin: Source | None = None


def _scripts(data: Path) -> list[Path]:
    return [data / "train.scp", *data.glob("dev.scp"), *sorted((data / "test").glob("*.scp"))]


def _recordings(script: Path, data: Path, start: Path) -> list[Source]:
    """The files of a script, with absolute paths. A relative one is tried under DATA, and then under `start`."""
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
        for source in _recordings(script, data, Path()):
            try:
                status = os.stat(source.path)
            except OSError, ValueError:
                raise HkuError(f"lists {source.path}, which does not exist", script) from None
            digest.update(os.fsencode(f"{source.path} {status.st_size} {status.st_mtime_ns}"))
    return digest.hexdigest()


def safe_name(name: str) -> str:
    """The name with only characters that need no quoting in a script, an MLF pattern or the shell."""
    return re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)


def _read_set(script: Path, data: Path, start: Path, folder: str) -> list[Utterance]:
    sources, store = _recordings(script, data, start), LabelStore([script.with_suffix(".mlf")])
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
        base = safe_name(os.path.splitext(os.path.basename(source.name))[0])
        while base.lower() in taken:
            base += f"-{len(utterances)}"
        taken.add(base.lower())
        utterances.append(Utterance(f"{folder}/{base}", source, transcript.names, condition, speaker))
    return utterances


def read_sets(data: Path, start: Path, hold_out_dev: bool = False) -> dict[str, list[Utterance]]:
    """The utterances of train, dev and each test/NAME.

    The dev set is held out of the training set if DATA has none, or with `hold_out_dev`.
    """
    sets = {}
    for script in _scripts(data):
        name = script.stem if script.parent == data else f"test/{safe_name(script.stem)}"
        if name in sets:
            raise HkuError(f"its name and another set's both become {name}; rename one", script)
        sets[name] = _read_set(script, data, start, name.replace("/", "-"))
    if not any(name.startswith("test/") for name in sets):
        raise HkuError("no test sets; add NAME.scp and NAME.mlf", data / "test")
    if (data / "train_clean.scp").exists():
        twins = _recordings(data / "train_clean.scp", data, start)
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
