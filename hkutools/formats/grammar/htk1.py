"""Grammars of HTK 1, which spell a word out in place: `WD_BEGIN%ONE w ah n WD_END%ONE`."""

from collections.abc import Iterator

from hkutools.errors import HkuError
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.syntax import Expression, Grammar
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation

MAX_PHONES = 100
MAX_STEPS = 1_000_000  # in listing one word's pronunciations
_BEGIN, _END = "WD_BEGIN", "WD_END"


class SpeltGrammar:
    """`grammar` has a word in the place of each spelling, and `spellings` has each word's first."""

    def __init__(self, spelt: Grammar) -> None:
        self._spelt = spelt
        self._outputs: dict[str, str | None] = {}
        self.spellings: dict[str, Expression] = {}
        variables = {name: self._with_words(body) for name, body in spelt.variables.items()}
        self.grammar = Grammar(self._with_words(spelt.main), variables, spelt.path)

    def _with_words(self, expression: Expression) -> Expression:
        if expression.kind == "word":
            if expression.name in (_BEGIN, _END):
                message = f"this {expression.name} lacks its partner; a word is {_BEGIN}%NAME phones {_END}%NAME"
                raise HkuError(message, self._spelt.path, expression.line)
            self._outputs.setdefault(expression.name, expression.output)
            return expression
        parts: list[Expression] = []
        begin = None
        for part in expression.parts:
            mark = part.name if (expression.kind, part.kind) == ("sequence", "word") else ""
            if mark == _END and begin is not None and len(parts) > begin + 1 and part.output:
                self.spellings.setdefault(part.output, expression._replace(parts=tuple(parts[begin + 1 :])))
                parts[begin:] = [Expression("word", part.line, part.output)]
                begin = None
                continue
            if mark == _BEGIN:
                begin = len(parts)
            parts.append(part)
        return expression._replace(parts=tuple(map(self._with_words, parts)))

    def dictionary(self, network: WordNetwork) -> Dictionary:
        """The pronunciations of the network's words. One that is not spelt out is the name of its model."""
        words = {}
        for word in sorted({word for word in network.words if word is not None}):
            output = self._outputs.get(word)
            spellings = self._phone_strings(word) if word in self.spellings else [(word,)]
            shown = word if output is None else output
            words[word] = [Pronunciation(word, shown, 1.0, phones, 0) for phones in dict.fromkeys(spellings)]
        return Dictionary(self._spelt.path, words)

    def _phone_strings(self, word: str) -> Iterator[tuple[str, ...]]:
        spelling = self.spellings[word]
        network = build_network(self._spelt._replace(main=spelling))
        after: list[list[int]] = [[] for _ in network.words]
        for source, target, _ in network.arcs:
            after[source].append(target)
        pending: list[tuple[int, tuple[str, ...]]] = [(network.start, ())]
        for _ in range(MAX_STEPS):
            if not pending:
                return
            node, phones = pending.pop()
            if (phone := network.words[node]) is not None:
                phones = (*phones, phone)
            if len(phones) > MAX_PHONES:
                break
            if node == network.end:
                yield phones
            pending += [(target, phones) for target in reversed(after[node])]
        message = f"{word} has too many pronunciations for a dictionary, or one of over {MAX_PHONES} phones"
        raise HkuError(f"{message}; take the loops out of it", self._spelt.path, spelling.line)
