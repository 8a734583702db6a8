"""The keys of network expansion and of the decoder."""

from hkutools.formats.config_keys.rules import honoured, inert, input_filter, refused

KEYS = {
    "HNET": {
        **honoured("FORCECXTEXP ALLOWCXTEXP ALLOWXWRDEXP CFWORDBOUNDARY"),
        **inert("FACTORLM", "it moves scores within a word, and changes no total"),
        **inert("STARTSUBLAT ENDSUBLAT", "it needs MARKSUBLAT"),
        **refused("MARKSUBLAT", "marking the ends of sub-lattices", unless="F"),
        **refused("ADDSILPHONES", "adding silence variants to pronunciations"),
        **refused("REMDUPPRON", "keeping repeated pronunciations", unless="T"),
        **refused("FORCELEFTBI FORCERIGHTBI", "biphone expansion", unless="F"),
        **input_filter("HNETFILTER"),
        **refused("HNETOFILTER", "running a command"),
    },
    "HREC": honoured("FORCEOUT"),
    "HVITE": {
        **honoured("SAVEBINARY"),
        **inert("RECOUTPREFIX RECOUTSUFFIX", "only live audio uses it"),
        **refused("LABFILEMASK", "finding labels through a mask"),
    },
}
