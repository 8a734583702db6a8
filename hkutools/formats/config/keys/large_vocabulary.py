"""The keys of the large-vocabulary decoder."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter, refused

_OWN_PRUNING = "it tunes a short cut that only HDecode's search takes"

KEYS = {
    "HDECODE": {
        **honoured("STARTWORD ENDWORD LATPRUNEBEAM LATPRUNEAPS LATFILEMASK"),
        **inert("USEHMODEL", "there is one scorer"),
        **inert("FASTLMLABEAM", _OWN_PRUNING),
        **refused("BESTALIGNMLF", "a trace of the search against an alignment"),
    },
    "HLVLM": {
        **inert("RAWMITFORMAT", "words are read with or without HTK's escapes"),
        **input_filter("HLANGMODFILTER"),
    },
    "HLVREC": {
        **honoured("FORCELATOUT"),
        **inert("GCFREQ PDE", "it concerns only HDecode's memory and speed"),
        **inert("MAXLMLA USEOLDPRUNE MERGETOKONLY MAXLNBEAMFLR DYNBEAMINC", _OWN_PRUNING),
        **refused("BUILDLATSENTEND", "lattices that end at every live word", unless="F"),
    },
    "HLVNET": {},
    "HLVMODEL": {},
}
