"""Write a task: the folder of scripts, transcripts, dictionary and grammar that a recipe derives from DATA."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence

from hkutools.data.corpora.data_sets import PAUSES, Utterance, safe_name
from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import Label, write_transcripts
from hkutools.formats.lists.script import Source
from hkutools.formats.text import quote_name, write_text

UNSEEN_SPEAKERS_LIST = "new-voices.scp"  # in a task: the utterances of speakers who are not in training


def _quoted_source(source: Source) -> str:
    text = source.path if source.first is None else f"x={source.path}[{source.first},{source.last}]"
    return f"'{text}'" if '"' in text else f'"{text}"'


def write_lines(path: str, lines: Iterable[str]) -> None:
    """Write a text file of these lines."""
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_lists(sets: dict[str, list[Utterance]], folder: str, for_htk: bool) -> None:
    """Write each set's scripts and tables into `folder`.

    They name feature files under that folder, and those of the clean twins under `folder`-twins.
    """

    def write(name: str, lines: Iterable[str]) -> None:
        write_lines(os.path.join(folder, name), lines)

    def path(one: Utterance, root: str = folder) -> str:
        return f"{root}/mfc/{one.name}.mfc"

    tests = [one for name, members in sets.items() if name.startswith("test/") for one in members]
    everything = [*sets["train"], *sets["dev"], *tests]
    write("extract.scp", (f"{_quoted_source(one.audio)} {path(one)}" for one in everything))
    write("extract-train.scp", (f"{_quoted_source(one.audio)} {path(one)}" for one in sets["train"]))
    for name, members in {**sets, "test": tests}.items():
        write(f"{name}.scp", map(path, members))
        if all(one.condition for one in members):
            write(f"{name}.conditions", (f"{path(one)} {quote_name(str(one.condition))}" for one in members))
    write("sessions", (f"{path(one)} {safe_name(session)}" for one, session in _sessions(sets)))
    if all(one.speaker for one in sets["train"]):
        write("train.speakers", (f"{path(one)} {safe_name(str(one.speaker))}" for one in sets["train"]))
    if unseen := _of_unseen_speakers(sets):
        write(UNSEEN_SPEAKERS_LIST, map(path, unseen))
    if twins := [(one, one.twin, path(one, f"{folder}-twins")) for one in sets["train"] if one.twin]:
        write("extract-twins.scp", (f"{_quoted_source(audio)} {clean}" for _, audio, clean in twins))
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


def write_word_task(sets: dict[str, list[Utterance]], folder: str, for_htk: bool = False) -> None:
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
    """Maps MLF patterns that HTK can match to the words. HTK compares `*/NAME` with base names, never */SET/BASE."""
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
    """The configuration lines that HCopy needs to read the recordings, if all are WAV files of one sample rate."""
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
    """Each utterance and its adaptation session: one speaker in one condition, as far as DATA tells them apart."""
    for name, members in sets.items():
        for one in members:
            yield one, "-".join(filter(None, (name.replace("/", "-"), one.condition, one.speaker)))


def _of_unseen_speakers(sets: dict[str, list[Utterance]]) -> list[Utterance]:
    """The utterances of dev and test whose speakers are known, and are not in training."""
    trained = {one.speaker for one in sets["train"]}
    return [one for members in sets.values() for one in members if one.speaker and one.speaker not in trained]


def _grammar(vocabulary: Sequence[str]) -> list[str]:
    words = (re.sub(r"[^\w\x80-\U0010ffff]", r"\\\g<0>", word) for word in vocabulary)
    return [f"$word = {' | '.join(words)};", "( [sil] < $word [sp] > [sil] )"]
