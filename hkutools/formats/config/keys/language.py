"""The keys of grammars, bigrams and lattices, and of their tools."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter, output_filter

KEYS = {
    "HLM": {
        **honoured("RAWMITFORMAT"),
        **input_filter("HLANGMODFILTER"),
        **output_filter("HLANGMODOFILTER"),
    },
    "HLAT": {
        **honoured("BEAMPRUNEARCS COMPRESSMERGE"),
        **inert("LLFEXT MAXLLFS", "only HMMIRest reads archives of lattices"),
    },
    "HPARSE": honoured("V1COMPAT"),
    "HBUILD": {},
    "HLSTATS": {**honoured("DISCOUNT"), **input_filter("HMMLISTFILTER")},
    "HSGEN": {},
    "HLRESCORE": honoured("STARTWORD ENDWORD STARTLMWORD ENDLMWORD FIXBADLATS SORTLATTICE"),
}
