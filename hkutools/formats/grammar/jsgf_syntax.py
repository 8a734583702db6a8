"""Parser of one file in the JSpeech Grammar Format (JSGF 1.0, W3C Note of 5 June 2000)."""

import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.grammar.network import MAX_EXPANSION, NULL
from hkutools.formats.grammar.syntax import MAX_NESTING
from hkutools.formats.text import encode_text

_HEADER = re.compile(r"#[ \t]*JSGF\b([^;\n]*);?", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?P<skip> \s+ | //[^\n]* | /\*.*?\*/ | \#[ \t]*(?i:JSGF)\b[^;\n]*;? )
    | (?P<rule> <[^<>\n]*> )
    | (?P<tag> \{ (?:\\.|[^}\\])*+ \} )
    | (?P<quoted> " (?:\\.|[^"\\])*+ " )
    | (?P<weight> /(?!\*) [^/\n]* / )
    | (?P<sign> [][()|*+=;] )
    | (?P<word> (?: [^][()|*+=;<>{}"/\s] | /(?=[^\W\d]) )++ )""",
    re.DOTALL | re.VERBOSE,
)
_UNMATCHED = {
    "/*": "this comment has no closing */",
    "/": "a weight stands between two slashes, as in /10/; put a word that has a slash in double quotes",
    '"': 'this quoted token has no closing "',
    "{": "this tag has no closing }",
    "}": "this } closes no tag; inside a tag, write \\}",
    "<": "this rule name has no closing >",
    ">": "this > closes no rule name",
}
_CLOSERS = {"(": ")", "[": "]"}
_ITEM_STARTS = ("word", "quoted", "rule", *_CLOSERS)
# Bytes that were not UTF-8, or the escape that opens a run of characters in ISO 2022.
_NOT_UNICODE = re.compile("[\udc80-\udcff\x1b]")
_JAVA_ENCODINGS = {"JIS": "iso2022_jp"}


class Expansion(NamedTuple):
    """A rule's right-hand side, or a part of one. <NULL> is an empty sequence, and <VOID> an empty choice."""

    kind: Literal["word", "reference", "sequence", "choice", "optional", "repeat"]
    line: int
    name: str = ""  # the word, or the rule that is referred to
    parts: tuple[Expansion, ...] = ()
    log_probs: tuple[float, ...] | None = None  # each alternative's log probability, if a choice has weights


class Rule(NamedTuple):
    """A rule definition."""

    expansion: Expansion
    is_public: bool
    line: int


class JsgfFile(NamedTuple):
    """The declarations in one grammar file."""

    path: str
    name: str  # the full name, as in com.acme.commands; "" if the file declares none
    imports: dict[str, int]  # maps `grammar.rule` or `grammar.*` to its line
    rules: dict[str, Rule]


class _Token(NamedTuple):
    kind: str  # a group of _TOKEN, the sign itself, or "end"
    text: str
    line: int


def parse_jsgf(text: str, path: str) -> JsgfFile:
    """Parse the text of a JSGF file, which messages call `path`. Tags are dropped."""
    return _Parser(_in_declared_encoding(text, path), path).file()


def _in_declared_encoding(text: str, path: str) -> str:
    """Decode by the header's encoding. UTF-8 stays as it is, since headers are copied and editors ignore them."""
    header = _HEADER.search(text)
    fields = header[1].split() if header else []
    if len(fields) < 2 or not _NOT_UNICODE.search(text):
        return text
    encoding = fields[1]
    try:
        return encode_text(text).decode(_JAVA_ENCODINGS.get(encoding.upper(), encoding))
    except LookupError:
        raise HkuError(f"the header names the unknown encoding {encoding}; save the file as UTF-8", path, 1) from None
    except ValueError:
        raise HkuError(f"the header says {encoding}, but the file is not in it; save it as UTF-8", path, 1) from None


def _tokens(text: str, path: str) -> Iterator[_Token]:
    at = count = 0
    line = last_line = 1
    while at < len(text):
        match = _TOKEN.match(text, at)
        if not match:
            raise HkuError(_UNMATCHED.get(text[at : at + 2]) or _UNMATCHED[text[at]], path, line)
        if match.lastgroup != "skip":
            count += 1
            if count > MAX_EXPANSION:
                raise HkuError(f"a JSGF file can hold at most {MAX_EXPANSION:,} words and signs", path, line)
            yield _Token(match["sign"] or str(match.lastgroup), match[0], line)
            last_line = line
        at = match.end()
        line += match[0].count("\n")
    yield _Token("end", "the end of the file", last_line)


class _Parser:
    """A recursive-descent parser, with a method for each construct."""

    def __init__(self, text: str, path: str) -> None:
        self.path = path
        self.tokens = _tokens(text, path)
        self.next = next(self.tokens)
        self.warned_of_weights = False

    def file(self) -> JsgfFile:
        name = ""
        imports: dict[str, int] = {}
        rules: dict[str, Rule] = {}
        while self.next.kind != "end":
            line = self.next.line
            if not name and self.accept_keyword("grammar"):
                name = self.expect("word", "the grammar's name").text
                self.expect(";", "; after the grammar's name")
            elif self.accept_keyword("import"):
                imports.setdefault(self.rule_name("<grammar.rule> or <grammar.*> after import"), line)
                self.expect(";", "; after the import")
            else:
                is_public = self.accept_keyword("public")
                rule = self.rule_name("a JSGF rule, such as public <answer> = yes | no;")
                if rule in rules:
                    raise HkuError(f"<{rule}> is already defined on line {rules[rule].line}; keep one", self.path, line)
                if rule in ("NULL", "VOID"):
                    raise HkuError(f"<{rule}> is reserved by JSGF; give this rule another name", self.path, line)
                self.expect("=", f"= after <{rule}>")
                rules[rule] = Rule(self.choice(0), is_public, line)
                if self.next.kind == "=":
                    raise HkuError(f"a ; is missing before this rule, to end <{rule}>", self.path, self.next.line)
                self.expect(";", f"; to end the definition of <{rule}>")
        return JsgfFile(self.path, name, imports, rules)

    def choice(self, depth: int) -> Expansion:
        line = self.next.line
        alternatives = [(self.weight(), self.sequence(depth))]
        while self.accept("|"):
            alternatives.append((self.weight(), self.sequence(depth)))
        unweighted = [part for weight, part in alternatives if weight is None]
        if len(unweighted) == len(alternatives):
            return unweighted[0] if len(unweighted) == 1 else Expansion("choice", line, parts=tuple(unweighted))
        if unweighted and not self.warned_of_weights:
            self.warned_of_weights = True
            problem = "this alternative has no weight, though others beside it do; it gets /1/"
            log.warning("%s", located(problem, self.path, unweighted[0].line))
        possible = [(weight or 1.0, part) for weight, part in alternatives if weight != 0]
        if not possible:
            raise HkuError("all these alternatives have the weight 0; raise one, or write <VOID>", self.path, line)
        total = math.log(sum(weight for weight, _ in possible))
        log_probs = tuple(math.log(weight) - total for weight, _ in possible)
        return Expansion("choice", line, parts=tuple(part for _, part in possible), log_probs=log_probs)

    def weight(self) -> float | None:
        token = self.next
        if not self.accept("weight"):
            return None
        try:
            weight = float(token.text[1:-1].strip().rstrip("fFdD"))  # Java's suffixes, as in /8f/
        except ValueError:
            weight = math.nan
        if not 0 <= weight <= 1e38:
            raise HkuError(f"expected a weight from /0/ to /1e38/, found {token.text[:40]}", self.path, token.line)
        return weight

    def sequence(self, depth: int) -> Expansion:
        line = self.next.line
        parts = [self.repeated_item(depth)]
        while self.next.kind in _ITEM_STARTS:
            parts.append(self.repeated_item(depth))
        # Without its <NULL>s, a sequence shows whether a recursive reference is its first or last item.
        parts = [part for part in parts if part.parts or part.kind != "sequence"]
        return parts[0] if len(parts) == 1 else Expansion("sequence", line, parts=tuple(parts))

    def repeated_item(self, depth: int) -> Expansion:
        item = self.item(depth)
        operators = set()
        while self.next.kind in ("*", "+", "tag"):
            operators.add(self.next.kind)
            self.accept(self.next.kind)
        if operators & {"*", "+"}:
            item = Expansion("repeat", item.line, parts=(item,))
        return Expansion("optional", item.line, parts=(item,)) if "*" in operators else item

    def item(self, depth: int) -> Expansion:
        kind, text, line = self.next
        if kind == "rule":
            name = self.rule_name("")
            if name in ("NULL", "VOID"):
                return Expansion("sequence" if name == "NULL" else "choice", line)
            return Expansion("reference", line, name)
        if kind not in _CLOSERS:
            if not self.accept("quoted"):
                self.expect("word", "a word, a <rule> or an opening bracket")
            # A lexicon has no entries with spaces, so "New York" is two words.
            spellings = re.sub(r'\\(["\\])', r"\1", text[1:-1]).split() if kind == "quoted" else [text]
            words = tuple(Expansion("word", line, word) for word in spellings if word != NULL)
            return words[0] if len(words) == 1 else Expansion("sequence", line, parts=words)
        if depth >= MAX_NESTING:
            raise HkuError(f"brackets nest more than {MAX_NESTING} deep", self.path, line)
        self.accept(kind)
        inner = self.choice(depth + 1)
        self.expect(_CLOSERS[kind], f"{_CLOSERS[kind]} to close the {kind} of line {line}")
        return inner if kind == "(" else Expansion("optional", line, parts=(inner,))

    def rule_name(self, wanted: str) -> str:
        return self.expect("rule", wanted).text[1:-1].strip()

    def accept_keyword(self, keyword: str) -> bool:
        return self.next.text.lower() == keyword and self.accept("word")

    def accept(self, kind: str) -> bool:
        if self.next.kind != kind:
            return False
        self.next = next(self.tokens)
        return True

    def expect(self, kind: str, wanted: str) -> _Token:
        token = self.next
        if not self.accept(kind):
            found = token.text.partition("\n")[0][:40]
            raise HkuError(f"expected {wanted}, found {found}", self.path, token.line)
        return token
