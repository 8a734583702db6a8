"""Verbalisation of English numerals, symbols and abbreviations: every usual way of reading each aloud."""

import re
from itertools import product

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"),
    *("eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_POWERS = ((10**12, "trillion"), (10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_MOST_DIGITS = 15  # the longest number that is read as a whole
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth"}
_ORDINALS |= {"nine": "ninth", "twelve": "twelfth"}
_MONEY = {"$": ("dollar", "cents"), "£": ("pound", "pence"), "€": ("euro", "cents")}
_MONEY |= {"¥": ("yen", "sen"), "₹": ("rupee", "paise")}
CURRENCY_SIGNS = "".join(_MONEY)
# The words of scale that may follow an amount, under their written forms.
SCALES = {name: name for _, name in _POWERS} | {"lakh": "lakh", "crore": "crore", "k": "thousand"}
SCALES |= {"m": "million", "mn": "million", "mm": "million", "b": "billion", "bn": "billion", "tn": "trillion"}
_ROMAN = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100}
_ABBREVIATIONS = {
    "&": "and",
    "%": "percent|per cent",
    "+": "plus",
    "=": "equals",
    "@": "at",
    "#": "number|hash",
    "°": "degrees",
    "§": "section",
    "$": "dollars|dollar",
    "£": "pounds|pound",
    "€": "euros|euro",
    "¥": "yen",
    "₹": "rupees|rupee",
    "mr": "mister",
    "mrs": "missus",
    "dr": "doctor|drive",
    "st": "saint|street",
    "mt": "mount",
    "prof": "professor",
    "capt": "captain",
    "lt": "lieutenant",
    "jr": "junior",
    "sr": "senior",
    "ave": "avenue",
    "rd": "road",
    "vs": "versus",
    "etc": "et cetera",
    "e.g": "for example",
    "i.e": "that is",
    "km": "kilometers|kilometres",
    "kg": "kilograms|kilos",
    "cm": "centimeters|centimetres",
    "ft": "feet|foot",
    "lb": "pounds|pound",
    "lbs": "pounds",
    "mph": "miles per hour|miles an hour",
}
_WHOLE = r"[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+"


def readings(word: str) -> list[tuple[str, ...]]:
    """The readings of a numeral, symbol or abbreviation, likeliest first. Any other word has none."""
    ways = _ABBREVIATIONS[word.lower()].split("|") if word.lower() in _ABBREVIATIONS else _numeral(word)
    return [tuple(way.split()) for way in dict.fromkeys(ways)]


def _numeral(word: str) -> list[str]:
    if re.fullmatch(_WHOLE, word):
        return _whole(word)
    if found := re.fullmatch(rf"({_WHOLE})(?:st|nd|rd|th)", word, re.I):
        return [_ordinal(way) for way in _cardinal(found[1])]
    if found := re.fullmatch(r"([0-9]{1,3}0)'?s", word):
        return [re.sub("y$", "ie", way) + "s" for way in _in_pairs(found[1]) or _cardinal(found[1])]
    if found := re.fullmatch(rf"(?:US)?([{CURRENCY_SIGNS}])({_WHOLE})(?:\.([0-9]{{2}}))?", word):
        return _money(*found.groups())
    found = re.fullmatch(rf"(?:US)?([{CURRENCY_SIGNS}])([0-9][0-9.,]*)-?([a-z]+)", word, re.I)
    if found and found[3].lower() in SCALES:
        return _joined(_numeral(found[2]), [SCALES[found[3].lower()]], [*_ABBREVIATIONS[found[1]].split("|"), ""])
    if found := re.fullmatch(rf"({_WHOLE})?\.([0-9]+)", word):
        return _joined(_cardinal(found[1]) if found[1] else [""], ["point"], _digits(found[2]))
    if found := re.fullmatch(r"([0-9]{1,2}):([0-9]{2})", word):
        return _joined(_cardinal(found[1]), ["", "o'clock"] if found[2] == "00" else _pair(found[2]))
    if found := re.fullmatch(r"([1-9])/([2-9])", word):
        names = {"2": ["half"], "4": ["quarter", "fourth"]}.get(found[2], [_ordinal(_SMALL[int(found[2])])])
        if found[1] == "1":
            return _joined(["one", "a"], names)
        return _joined(_cardinal(found[1]), [name + "s" for name in names])
    if found := re.fullmatch(r"([0-9]+) ([1-9]/[2-9])", word):
        return _joined(_cardinal(found[1]), ["and"], _numeral(found[2]))
    if word[:1] in ("-", "−") and word[1:2].isdigit():
        return _joined(["minus", ""], _numeral(word[1:]))
    # A single letter, or one with C, is a numeral only in some contexts.
    return roman_numeral(word) if len(word) > 1 and "C" not in word else []


def roman_numeral(word: str) -> list[str]:
    """The cardinal and ordinal readings of a Roman numeral in capitals, up to 399. Any other word has none."""
    if not word or not re.fullmatch("C{0,3}(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})", word):
        return []
    values = [_ROMAN[letter] for letter in word]
    number = sum(-one if one < after else one for one, after in zip(values, [*values[1:], 0], strict=True))
    return [_spelt(number), f"the {_ordinal(_spelt(number))}"]


def _joined(*choices: list[str]) -> list[str]:
    return [" ".join(parts) for parts in product(*choices)]


def _whole(digits: str) -> list[str]:
    if "," in digits:
        return _cardinal(digits) + _in_pairs(digits.replace(",", ""))
    if digits.startswith("0"):
        return _digits(digits)
    if len(digits) == 4 and "1100" <= digits <= "1999":  # probably a year
        return _in_pairs(digits) + _cardinal(digits) + _digits(digits)
    return _cardinal(digits) + _in_pairs(digits) + _digits(digits)


def _spelt(number: int, conjunction: str = "") -> str:
    """The number in words, with `conjunction` before its tens and units."""
    for power, name in _POWERS:
        if number >= power:
            count, rest = divmod(number, power)
            ending = f"{conjunction if rest < 100 else ''} {_spelt(rest, conjunction)}" if rest else ""
            return " ".join(f"{_spelt(count, conjunction)} {name} {ending}".split())
    if number < len(_SMALL):
        return _SMALL[number]
    return _TENS[number // 10] + (f" {_SMALL[number % 10]}" if number % 10 else "")


def _cardinal(digits: str) -> list[str]:
    digits = digits.replace(",", "")
    if len(digits) > _MOST_DIGITS:
        return []
    ways = [_spelt(int(digits)), _spelt(int(digits), "and")]
    return ways + [re.sub("^one ", "a ", way) for way in ways]


def _digits(digits: str) -> list[str]:
    way = " ".join(_SMALL[int(digit)] for digit in digits)
    return [way, way.replace("zero", "oh")]


def _pair(digits: str) -> list[str]:
    return [f"oh {_SMALL[int(digits)]}" if digits.startswith("0") else _spelt(int(digits))]


def _in_pairs(digits: str) -> list[str]:
    """The reading of a year or a room number in pairs of digits, such as nineteen oh five."""
    if len(digits) not in (3, 4):
        return []
    head, tail = [_spelt(int(digits[:-2]))], digits[-2:]
    if tail == "00":
        return [] if digits.endswith("000") else _joined(head, ["hundred"])
    return _joined(head, _pair(tail))


def _ordinal(way: str) -> str:
    *words, last = way.split()
    return " ".join([*words, _ORDINALS.get(last) or re.sub("y$", "ie", last) + "th"])


def _money(sign: str, whole: str, hundredths: str | None) -> list[str]:
    unit, small_unit = _MONEY[sign]
    amounts = _cardinal(whole)
    named = _joined(amounts, [unit, unit + "s"] if whole == "1" else [unit + "s", unit])
    if hundredths in (None, "00"):
        return named + amounts  # in "$5 to $6" the first unit is left out
    assert hundredths is not None
    small = [_spelt(int(hundredths))]
    return _joined(named, ["and", ""], small, [small_unit]) + _joined(named + amounts, small)
