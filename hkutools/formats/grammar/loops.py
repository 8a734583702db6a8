"""HParse's context-dependent loops, << >>, in which the contexts of `left-centre+right` restrict the sequence."""

from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.grammar.syntax import Expression, Grammar
from hkutools.model.triphones import split_triphone

MAX_MEMBERS = 2000
_BEGIN, _END = "TLOOP_BEGIN", "TLOOP_END"


class Member(NamedTuple):
    """An element of a loop. A context of None allows anything."""

    left: set[str] | None
    centre: str
    right: set[str] | None
    body: Expression

    def may_precede(self, other: Member) -> bool:
        """Whether `other` is in this member's right context, and this member in its left context."""
        return _allows(self.right, other) and _allows(other.left, self)


class ContextLoop:
    """A loop's members, with the indices of those that may start it, finish it, and follow each member."""

    def __init__(self, loop: Expression, grammar: Grammar) -> None:
        listed = loop_members(loop, grammar)
        first_context = next((member.right for member in listed if member.centre == _BEGIN), None)
        last_context = next((member.left for member in listed if member.centre == _END), None)
        self.members = [member for member in listed if member.centre not in (_BEGIN, _END)]
        placed = list(enumerate(self.members))
        self.starters = {place for place, member in placed if _allows(first_context, member)}
        self.finishers = {place for place, member in placed if _allows(last_context, member)}
        self.followers = [{place for place, other in placed if member.may_precede(other)} for member in self.members]

    def skipping(self, places: set[int], optional: set[int]) -> set[int]:
        """The members `places`, and all that can be reached from them by skipping optional members."""
        reached = set(places)
        pending = reached & optional
        while pending and len(reached) < len(self.members):
            new = self.followers[pending.pop()] - reached
            reached |= new
            pending |= new & optional
        return reached


def _allows(context: set[str] | None, member: Member) -> bool:
    return context is None or member.centre in context


def loop_members(loop: Expression, grammar: Grammar) -> list[Member]:
    """The members of a loop, TLOOP_BEGIN and TLOOP_END included. A context or a centre may name a variable."""
    variables = grammar.variables
    words = _alternatives(loop.parts[0], grammar)
    if len(words) > MAX_MEMBERS:
        raise HkuError(f"a << >> loop can hold at most {MAX_MEMBERS:,} words", grammar.path, loop.line)
    contexts: dict[str, set[str] | None] = {"": None}
    members = []
    for word in words:
        left, centre, right = split_triphone(word.name, right_first=True)
        for name in {left, right} - contexts.keys():
            contexts[name] = _first_words(variables[name], grammar) if name in variables else {name}
        body = Expression("variable", word.line, centre) if centre in variables else word
        members.append(Member(contexts[left], centre, contexts[right], body))
    return members


def _alternatives(expression: Expression, grammar: Grammar) -> list[Expression]:
    """The words of an expression that must be a plain list of alternatives."""
    words = []
    pending = [expression]
    seen = set()
    while pending:
        part = pending.pop()
        if part.kind == "word":
            words.append(part)
        elif part.kind == "choice":
            pending += reversed(part.parts)
        elif part.kind != "variable":
            message = "a << >> loop can hold only words with | between them"
            raise HkuError(message, grammar.path, part.line)
        elif part.name not in seen:
            seen.add(part.name)
            pending.append(grammar.variables[part.name])
    return words


def _first_words(expression: Expression, grammar: Grammar) -> set[str]:
    """The words of a context. It should be a list of alternatives; of any other, HParse takes what can start it."""
    words = set()
    pending = [expression]
    seen = set()
    while pending:
        part = pending.pop()
        if part.kind == "word":
            words.add(part.name)
        elif part.kind == "variable" and part.name not in seen:
            seen.add(part.name)
            pending.append(grammar.variables[part.name])
        for inner in part.parts:
            pending.append(inner)
            if part.kind == "sequence" and inner.kind not in ("[", "{"):
                break
    return words
