"""The parts of listening.py that measure hku transcribe."""

import difflib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from recordings import Recording, Setup, copied, format_cost, json_lines
from timing import Cost

import hkutools

DIGITS = ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
CHUNK_SECONDS = 0.04  # of live audio


class Heard(NamedTuple):
    """The words of one recording."""

    words: list[str]
    confidences: list[float]


def hour(setup: Setup) -> None:
    """A long recording against the same utterances as separate files."""
    apart, _ = _transcribed(setup, setup.parts)
    together, cost = _transcribed(setup, [setup.whole])
    print(f"transcribing {setup.whole.seconds / 60:.0f} minutes, joined from {len(setup.parts):,} test utterances")
    print(f"  {_errors([setup.whole], together)}, in {format_cost(cost)}")
    print(f"  as separate files: {_errors(setup.parts, apart)}")


def files(setup: Setup) -> None:
    """Dev as separate files, and how well the confidence tells their wrong words from their right ones."""
    heard, _ = _transcribed(setup, setup.dev)
    print(f"transcribing dev's {len(heard):,} files: {_errors(setup.dev, heard)}")
    confidence = np.concatenate([one.confidences for one in heard])
    is_right = np.array([flag for said, one in zip(setup.dev, heard, strict=True) for flag in _right(said, one)], bool)
    if is_right.any() and not is_right.all():
        print(f"  {is_right.mean():.0%} of the words are right, and their mean confidence is {confidence.mean():.2f}")
        chance = chance_of_lower(confidence[~is_right], confidence[is_right])
        print(f"  a wrong word has a lower confidence than a right one with a chance of {chance:.2f}")


def chance_of_lower(ones: Sequence[float] | np.ndarray, others: Sequence[float] | np.ndarray) -> float:
    """The probability that one of `ones` is below one of `others` (the area under the ROC curve)."""
    others = np.sort(others)
    below_or_tied = np.searchsorted(others, ones, "left") + np.searchsorted(others, ones, "right")
    return float(1 - below_or_tied.mean() / 2 / len(others))


def digits(setup: Setup) -> None:
    """Phone models with a grammar, on all of DATA's utterances that hold only English digits."""
    every = {one.audio.path: one for members in setup.sets.values() for one in members}.values()
    strings = copied((one for one in every if {word.lower() for word in one.words} <= {*DIGITS}), "digits")
    if not strings:
        print("digits: left out, as DATA has no string of digits")
        return
    Path("out/grammar").write_text(f"( < {' | '.join(DIGITS)} > )\n")
    heard, _ = _transcribed(setup, strings, "--grammar", "out/grammar")
    print(f"transcribing {len(strings):,} digit strings with a grammar: {_errors(strings, heard)}")


def live(setup: Setup) -> None:
    """Measure streaming latency on dev, as if each chunk were fed in real time to a recogniser on one core."""
    listener, rate = hkutools.load(setup.recogniser), soundfile.info(setup.dev[0].path).samplerate
    first = listener.stream(rate)  # loads the kernels
    first.feed(soundfile.read(setup.dev[0].path)[0])
    first.finish()
    stream, size = listener.stream(rate), round(CHUNK_SECONDS * rate)
    spoken, now, delays = 0.0, 0.0, []
    for recording in setup.dev:
        for chunk in soundfile.blocks(recording.path, size):
            spoken += len(chunk) / rate
            began = time.process_time()
            words = stream.feed(chunk)
            now = max(now, spoken) + time.process_time() - began
            if words:
                delays.append(now - words[-1].end)
    if delays:
        median, most = np.percentile(delays, [50, 90])
        print(f"dev as a stream: words are out a median of {median:.2f} s after the last one ends,")
        print(f"  and within {most:.2f} s nine times in ten, of {len(delays):,}")
    else:
        print("dev as a stream: no pause ended an utterance")


def _transcribed(setup: Setup, recordings: Sequence[Recording], *options: str) -> tuple[list[Heard], Cost]:
    Path("out/audio.scp").write_text("".join(f"{one.path}\n" for one in recordings))
    cost = setup.call("transcribe", "-S", "out/audio.scp", "-o", "out/heard.json", *options)
    found = [line["words"] for line in json_lines("out/heard.json")]
    return [Heard([word["word"].lower() for word in own], [word["confidence"] for word in own]) for own in found], cost


def _errors(said: Sequence[Recording], heard: Sequence[Heard]) -> str:
    score = hkutools.score([one.words for one in said], [one.words for one in heard])
    return f"{score.wer:.2f}% WER on {score.words:,} words"


def _right(said: Recording, heard: Heard) -> list[bool]:
    runs = difflib.SequenceMatcher(None, said.words, heard.words, autojunk=False).get_matching_blocks()
    return [any(run.b <= place < run.b + run.size for run in runs) for place in range(len(heard.words))]
