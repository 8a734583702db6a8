"""The parts of listening.py that measure hku align."""

import json
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from recordings import Recording, Setup, format_cost

from hkutools.language.distance import edit_distance
from hkutools.language.g2p import guess_pronunciations
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.recogniser.bundle.words import PlainLexicon

CLOSE_SECONDS = 0.02
FAULTS = {"sentence": None, "run of three words": 3, "word": 1}  # how many words each replaces; None for all
HELD_OUT_WORDS = 2000


def boundaries(setup: Setup) -> None:
    """The words' times in a long recording, against those in the same utterances as separate files."""
    expected: dict[int, tuple[float, float]] = {}
    offset, count = 0.0, 0
    for part, aligned in zip(setup.parts, _aligned(setup, setup.parts), strict=True):
        expected |= {count + index: (offset + start, offset + end) for index, (start, end) in _times(aligned).items()}
        offset, count = offset + part.seconds, count + len(part.words)
    whole = setup.whole
    cost = setup.call("align", whole.path, whole.path.with_suffix(".txt"), "-o", "out/whole.json")
    found = _times(json.loads(Path("out/whole.json").read_bytes()))
    both = [(found[index], times) for index, times in expected.items() if index in found]
    gaps = [abs(ours - theirs) for pair in both for ours, theirs in zip(*pair, strict=True)]
    share = sum(round(gap, 6) <= CLOSE_SECONDS for gap in gaps) / (2 * len(expected))
    minutes = whole.seconds / 60
    print(f"aligning {minutes:.0f} minutes, joined from {len(setup.parts):,} test utterances: {format_cost(cost)}")
    print(f"  {share:.1%} of the word boundaries are within {1000 * CLOSE_SECONDS:g} ms of the separate files'")


def faults(setup: Setup) -> None:
    """How many of dev's utterances get a doubt: with their own texts, and with a fault planted in each."""
    alarms = [bool(aligned["doubts"]) for aligned in _aligned(setup, setup.dev)]
    print(f"aligning dev: {sum(alarms):,} of {len(alarms):,} right texts are doubted")
    undoubted = [one for one, alarm in zip(setup.dev, alarms, strict=True) if not alarm]
    generator, texts = random.Random(0), [one.words for one in setup.dev]
    if all(set(text) == set(texts[0]) for text in texts):
        return  # there are no other words to plant
    for fault, size in FAULTS.items():
        chosen = [one for one in undoubted if len(one.words) > (size or 0)]
        folder = Path(f"out/wrong-{size}")
        folder.mkdir()
        for one in chosen:
            (folder / f"{one.path.stem}.txt").write_text(" ".join(planted(one.words, size, texts, generator)), "utf-8")
            (folder / one.path.name).symlink_to(one.path.resolve())
        if chosen:
            wrong = [one._replace(path=folder / one.path.name) for one in chosen]
            flagged = sum(bool(aligned["doubts"]) for aligned in _aligned(setup, wrong))
            print(f"  a wrong {fault} is flagged in {flagged:,} of {len(chosen):,} others")


def planted(words: list[str], size: int | None, texts: Sequence[list[str]], generator: random.Random) -> list[str]:
    """The words with a run of `size` replaced by other words of the `texts`; or with None, another text."""
    if size is None:
        return generator.choice([text for text in texts if text != words])
    first = generator.randint(0, len(words) - size)
    pool = [word for text in texts for word in text]
    others = [generator.choice([word for word in pool if word != right]) for right in words[first : first + size]]
    return [*words[:first], *others, *words[first + size :]]


def guesses(setup: Setup) -> None:
    """Pronunciations guessed for a tenth of the recogniser's words, or HELD_OUT_WORDS, after learning from the rest."""
    every = PlainLexicon(open_bundle(setup.recogniser).word_index)
    lexicon = {word: own for word, own in every.items() if word.isalpha() and own}
    hidden = random.Random(0).sample(sorted(lexicon), min(HELD_OUT_WORDS, len(lexicon) // 10))
    right = {word: lexicon.pop(word) for word in hidden}
    guessed = guess_pronunciations(right, lexicon)
    if not guessed.phones:
        print(f"guesses: left out; {guessed.obstacle or 'the dictionary is too small'}")
        return
    errors = sum(min(edit_distance(guessed.phones.get(word, ()), one) for one in own) for word, own in right.items())
    share = errors / sum(len(own[0]) for own in right.values())
    print(f"guessing {len(right):,} of the dictionary's words: {share:.1%} of the phones are wrong")


def _aligned(setup: Setup, recordings: Sequence[Recording]) -> list[Any]:
    """The JSON of each of the recordings, which make up one folder."""
    folder = recordings[0].path.parent
    setup.call("align", folder, "-o", f"{folder}-aligned")
    return [json.loads(Path(f"{folder}-aligned", f"{one.path.stem}.json").read_bytes()) for one in recordings]


def _times(aligned: Any) -> dict[int, tuple[float, float]]:
    """The start and end of each word that was found, by its place in the text."""
    return {word["index"]: (word["start"], word["end"]) for word in aligned["words"]}
