"""Compile a grammar in any notation that we read: HParse's, JSGF, or a list of phrases. The text shows which it is."""

import os
import re

from hkutools.errors import HkuError
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.jsgf import compile_jsgf
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.phrases import JSON_ARRAY, compile_phrases
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.text import read_text
from hkutools.runtime.files import PathLike

_LEADING_COMMENTS = re.compile(r"(?:\s+|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_JSGF = re.compile(r"#[ \t]*JSGF\b|grammar\s+\S+\s*;|(public|import)\s*<|<[^<>\n]+>\s*=", re.IGNORECASE)
_HPARSE = re.compile(r"\s*(/\*|\$(?!\d)|\()")
_HEAD_CHARACTERS = 10_000
_REWRITE = "which is not read; rewrite it in JSGF or HParse's notation"
# Without these, such files would pass for lists of phrases, or get a bare syntax error.
_OTHER_FORMATS = {
    rf"an SRGS grammar in XML, {_REWRITE}": r"\A\s*<(\?xml|!--|!DOCTYPE|grammar\s)",
    rf"an SRGS grammar in ABNF, {_REWRITE}": r"\A\s*#ABNF\b",
    rf"a Sphinx finite-state grammar (FSG), {_REWRITE}": r"^FSG_BEGIN\b",
    rf"a Julius grammar, {_REWRITE}": r"^S[ \t]*:[ \t]*NS_B\b",
    rf"a transducer in OpenFst's text format, {_REWRITE}": r"\A(\d+[ \t]+\d+[ \t]+[^\W\d]\S*([ \t]+\S+){0,2}\n){2}",
    "a Sphinx keyword list; there is no keyword spotting, so remove the /thresholds/": r"/[\d.]+e[-+]?\d+/[ \t]*$",
    "an ARPA n-gram, not a grammar; give it as the language model": r"^[ \t]*\\data\\",
    "a word network already, not a grammar; give it as the network": r"^[ \t]*(VERSION=|(N|NODES)=\d+\s+(L|LINKS)=\d)",
    "a master label file, not a grammar": r"\A\s*#!MLF!#",
}


def read_grammar(path: PathLike, probabilities: bool = False) -> WordNetwork:
    """Compile a grammar file. A JSGF grammar may import others from beside it."""
    return _compile(read_text(path), os.fspath(path), probabilities, is_file=True)


def compile_grammar(text: str, name: str = "the grammar", probabilities: bool = False) -> WordNetwork:
    """Compile the text of a grammar, which messages call `name`.

    With `probabilities`, alternatives are equally likely. Otherwise they score 0, unless JSGF gives them weights.
    """
    return _compile(text, name, probabilities, is_file=False)


def _compile(text: str, name: str, probabilities: bool, is_file: bool) -> WordNetwork:
    comments = _LEADING_COMMENTS.match(text)
    if comments and _JSGF.match(text, comments.end()):
        return compile_jsgf(text, name, probabilities, is_file)
    if not _HPARSE.match(text):
        for description, signature in _OTHER_FORMATS.items():
            if re.search(signature, text[:_HEAD_CHARACTERS], re.MULTILINE):
                raise HkuError(f"this is {description}", name)
        # With | or =, it is more likely a grammar that lacks its brackets or a $, and the parser says so.
        if JSON_ARRAY.match(text) or not re.search(r"(?m)^[^#\n]*[|=]", text):
            return compile_phrases(text, name, probabilities)
    return build_network(parse_grammar(text, name), probabilities)
