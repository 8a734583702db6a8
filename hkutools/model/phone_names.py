"""How a lexicon's phones are named as models: special characters escaped, and the position in the word marked."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence

UNKNOWN_PHONE = "spn"  # "spoken noise": one model that stands for any word
# Models that take no context. `sp` is no context for its neighbours either.
FIXED_PHONES = ("sil", UNKNOWN_PHONE)
_POSITIONS = ("_B", "_I", "_E", "_S")  # at the beginning, inside, at the end, or as the single phone of a word
_LEAST_EXAMPLES = 100  # a phone needs this many examples at a position in the word to get models of its own there


def model_name(phone: str) -> str:
    """Escape a phone into a name that HTK's scripts and patterns take literally. `phone_name` undoes it."""
    return re.sub(r"^[0-9]|^sp$|[^0-9A-Za-z\x80-\U0010ffff]", lambda m: "".join(f"_{ord(c):02x}" for c in m[0]), phone)


def phone_name(model: str) -> str:
    """Return the lexicon's phone for a monophone's name, without its escapes and its word-position suffix."""
    plain = model[:-2] if model.endswith(_POSITIONS) else model
    return re.sub(r"_([0-9a-f]{2})", lambda match: chr(int(match[1], 16)), plain)


def by_position(models: Sequence[str], known: Container[str]) -> tuple[str, ...]:
    """Give each of a word's phones its word-position suffix (_B, _I, _E or _S), if that name is `known`.

    For a new word, `models` are its phones through `model_name`, and `known` the phones that the models have.
    """
    marked = ((model, model + position) for model, position in _with_positions(models))
    return tuple(name if name in known else model for model, name in marked)


def choose_positions(spoken: Iterable[tuple[Sequence[str], int]]) -> set[str]:
    """Choose the position-dependent phones that get models, given each training word's phones and its count.

    Phones sound different at a word's edges. A phone's commonest position keeps the plain name, and so do rare ones.
    """
    examples: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for models, count in spoken:
        for model, position in _with_positions(models):
            examples[model][position] += count
    chosen = set()
    for model in examples.keys() - FIXED_PHONES:
        counts = examples[model]
        commonest = max(sorted(counts), key=counts.__getitem__)
        chosen |= {model + position for position in counts.keys() - {commonest} if counts[position] >= _LEAST_EXAMPLES}
    return chosen


def _with_positions(models: Sequence[str]) -> Iterable[tuple[str, str]]:
    beginning, inside, end, single = _POSITIONS
    positions = [single] if len(models) == 1 else [beginning, *[inside] * (len(models) - 2), end]
    return zip(models, positions, strict=False)  # a word may have no phones
