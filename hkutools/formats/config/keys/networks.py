"""The keys of network expansion and of the decoder."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter, output_filter, refused

KEYS = {
    "HNET": {
        **honoured("FORCECXTEXP ALLOWCXTEXP ALLOWXWRDEXP CFWORDBOUNDARY FORCELEFTBI FORCERIGHTBI"),
        **honoured("ADDSILPHONES REMDUPPRON"),
        **inert("FACTORLM", "it moves scores within a word, and changes no total"),
        **inert("STARTSUBLAT ENDSUBLAT", "it needs MARKSUBLAT"),
        **refused("MARKSUBLAT", "marking the ends of sub-lattices", unless="F"),
        **input_filter("HNETFILTER"),
        **output_filter("HNETOFILTER"),
    },
    "HREC": honoured("FORCEOUT"),
    "HVITE": {
        **honoured("LABFILEMASK TRACE"),
        **inert("SAVEBINARY", "only the transforms that HVite estimates are written by it"),
        **inert("RECOUTPREFIX RECOUTSUFFIX", "only live audio uses it"),
    },
}
