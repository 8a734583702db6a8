"""Grammars of HTK 1, which spell a word out in place: `WD_BEGIN%ONE w ah n WD_END%ONE`."""

from collections.abc import Iterator

from hkutools.errors import HkuError
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.syntax import Expression, Grammar
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation

MAX_PHONES = 100
MAX_STEPS = 1_000_000  # nodes visited while listing one word's pronunciations
_BEGIN, _END = "WD_BEGIN", "WD_END"


class Htk1Grammar:
    """A grammar of HTK 1, split into a grammar of words and their pronunciations.

    `grammar` has a word in place of each WD_BEGIN ... WD_END span, and `pronunciations` maps a word to its first span.
    """

    def __init__(self, source: Grammar) -> None:
        self._source = source
        self._outputs: dict[str, str | None] = {}
        self.pronunciations: dict[str, Expression] = {}
        variables = {name: self._with_words(body) for name, body in source.variables.items()}
        self.grammar = Grammar(self._with_words(source.main), variables, source.path)

    def _with_words(self, expression: Expression) -> Expression:
        if expression.kind == "word":
            if expression.name in (_BEGIN, _END):
                message = f"this {expression.name} lacks its partner; a word is {_BEGIN}%NAME phones {_END}%NAME"
                raise HkuError(message, self._source.path, expression.line)
            self._outputs.setdefault(expression.name, expression.output)
            return expression
        parts: list[Expression] = []
        begin = None
        for part in expression.parts:
            mark = part.name if (expression.kind, part.kind) == ("sequence", "word") else ""
            if mark == _END and begin is not None and len(parts) > begin + 1 and part.output:
                self.pronunciations.setdefault(part.output, expression._replace(parts=tuple(parts[begin + 1 :])))
                parts[begin:] = [Expression("word", part.line, part.output)]
                begin = None
                continue
            if mark == _BEGIN:
                begin = len(parts)
            parts.append(part)
        return expression._replace(parts=tuple(map(self._with_words, parts)))

    def dictionary(self, network: WordNetwork) -> Dictionary:
        """The pronunciations of the network's words. A word without a span is modelled by the HMM of its name."""
        words = {}
        for word in sorted({word for word in network.words if word is not None}):
            output = self._outputs.get(word)
            variants = self._phone_strings(word) if word in self.pronunciations else [(word,)]
            shown = word if output is None else output
            words[word] = [Pronunciation(word, shown, 1.0, phones, 0) for phones in dict.fromkeys(variants)]
        return Dictionary(self._source.path, words)

    def _phone_strings(self, word: str) -> Iterator[tuple[str, ...]]:
        span = self.pronunciations[word]
        network = build_network(self._source._replace(main=span))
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
        raise HkuError(f"{message}; take the loops out of it", self._source.path, span.line)
