"""English readings that depend on the neighbouring words: the unit in `$2 million`, and the numeral in `Chapter I`."""

import re
from collections.abc import Sequence

from hkutools.language.normalisation import english
from hkutools.language.normalisation.tokens import Token

_AMOUNT = re.compile(rf"(?:US|[ACN]Z?)?([{english.CURRENCY_SIGNS}])([0-9][0-9.,]*(?:-[0-9][0-9.,]*)?)")
_HEADINGS = {"chapter", "part", "book", "section", "volume", "vol", "act", "scene", "canto", "stave", "letter"}
_HEADINGS |= {"article", "appendix", "phase", "stage", "type", "class", "war", "title", "lesson", "psalm", "sonnet"}
# A capitalised word before I is a name, as in Elizabeth I, unless it is one of these.
_BEFORE_PRONOUN = re.compile(
    "a[ms]|all|and|but|can|could|did|do|have|here|how|if|may|must|now|oh|or|shall|should|so|that|then|there|though"
    "|was|well|what|when|where|which|while|why|will|would|yes|yet|after|before|because|since|perhaps|maybe|sometimes"
)


def with_context(tokens: Sequence[Token]) -> list[Token]:
    """The tokens, with `in_context` set where the neighbouring words change what may be said."""
    result = _with_signs_attached(tokens)
    for at, token in enumerate(result):
        if amount := _AMOUNT.fullmatch(token.word):
            _move_currency(result, at, amount[1], amount[2])
        elif forms := _numeral_forms(result, at):
            result[at] = token._replace(in_context=forms)
    return result


def _with_signs_attached(tokens: Sequence[Token]) -> list[Token]:
    """Make one token of `$ 2`, whose words are said in the other order. The sign in `2 € 50` stays as it is."""
    result: list[Token] = []
    for token in tokens:
        sign = result[-1] if result and token.typed[0].isdigit() else None
        if sign and sign.typed in english.CURRENCY_SIGNS and not (len(result) > 1 and result[-2].typed[-1].isdigit()):
            result[-1] = Token(sign.word + token.word, f"{sign.typed} {token.typed}", sign.line)
        else:
            result.append(token)
    return result


def _move_currency(tokens: list[Token], at: int, sign: str, amount: str) -> None:
    """Have the currency's name said after the words of scale that follow the amount, if there are any."""
    last = at
    while (
        last + 1 < len(tokens) and tokens[last].typed[-1].isalnum() and tokens[last + 1].word.lower() in english.SCALES
    ):
        last += 1
    if last > at:
        scale = english.SCALES[tokens[last].word.lower()]
        tokens[at] = tokens[at]._replace(in_context=(amount.replace("-", " to "),))
        tokens[last] = tokens[last]._replace(in_context=(f"{scale} {sign}", scale))


def _numeral_forms(tokens: Sequence[Token], at: int) -> tuple[str, ...]:
    """What may be said for a Roman numeral that could also be a word or a letter, likeliest first."""
    token = tokens[at]
    if not (numerals := english.roman_numeral(token.word.upper())):
        return ()
    before = tokens[at - 1] if at and tokens[at - 1].line == token.line else None
    if before is None:
        is_alone = at + 1 == len(tokens) or tokens[at + 1].line != token.line
        is_heading = token.word.isupper() and (is_alone or token.typed.rstrip(".):") != token.typed)
        return (token.word, numerals[0]) if is_heading else ()
    if before.word.lower() in _HEADINGS and before.typed.removesuffix(".").endswith(before.word):
        is_certain = before.word[0].isupper() or (before.word == "chapter" and token.word != "i")
        ends_sentence = before.typed.endswith(".") and before.word.lower() != "vol"
        return (*numerals, token.word) if is_certain and not ends_sentence else (token.word, numerals[0])
    follows_name = (
        before.typed.istitle() and before.typed.isalpha() and not _BEFORE_PRONOUN.fullmatch(before.word.lower())
    )
    if follows_name and token.word in ("I", "V", "X"):
        return (token.word, *reversed(numerals))
    return ()
