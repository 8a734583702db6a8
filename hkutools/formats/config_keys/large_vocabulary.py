"""The keys of the large-vocabulary decoder."""

from hkutools.formats.config_keys.rules import inert, input_filter, refused

KEYS = {
    "HDECODE": {
        **inert("USEHMODEL", "there is one scorer"),
        **refused("STARTWORD ENDWORD LATPRUNEBEAM LATPRUNEAPS FASTLMLABEAM", "a setting of HDecode's"),
        **refused("BESTALIGNMLF LATFILEMASK", "a setting of HDecode's"),
    },
    "HLVLM": {
        **refused("RAWMITFORMAT", "words without HTK's quoting", unless="F"),
        **input_filter("HLANGMODFILTER"),
    },
    "HLVREC": {
        **inert("GCFREQ PDE", "it concerns only HDecode's memory and speed"),
        **refused("MAXLMLA BUILDLATSENTEND FORCELATOUT USEOLDPRUNE", "a setting of HDecode's"),
        **refused("MERGETOKONLY MAXLNBEAMFLR DYNBEAMINC", "a setting of HDecode's"),
    },
    "HLVNET": {},
    "HLVMODEL": {},
}
