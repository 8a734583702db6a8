"""The keys of grammars, bigrams and lattices, and of their tools."""

from hkutools.formats.config_keys.rules import input_filter, refused

KEYS = {
    "HLM": {
        **refused("RAWMITFORMAT", "words without HTK's quoting", unless="F"),
        **input_filter("HLANGMODFILTER"),
        **refused("HLANGMODOFILTER", "running a command"),
    },
    "HLAT": refused("BEAMPRUNEARCS COMPRESSMERGE LLFEXT MAXLLFS", "a setting for lattices"),
    "HPARSE": refused("V1COMPAT", "HTK version 1's conventions", unless="F"),
    "HBUILD": {},
    "HLSTATS": refused("DISCOUNT", "a bigram's discount"),
    "HSGEN": {},
    "HLRESCORE": refused("STARTWORD ENDWORD STARTLMWORD ENDLMWORD FIXBADLATS SORTLATTICE", "a setting for lattices"),
}
