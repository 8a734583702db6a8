"""The keys of model files and of the model editor."""

from hkutools.formats.config_keys.rules import honoured, inert, input_filter, refused

KEYS = {
    "HMODEL": {
        **honoured("SAVEBINARY KEEPDISTINCT"),
        **inert("CHKHMMDEFS", "models are always checked"),
        **inert("SAVEREGTREE SAVEBASECLASS SAVEINPUTXFORM", "a model set holds no such macro"),
        **inert("DISCRETELZERO", "only discrete models use it"),
        **inert("PDE1BLOCKEND PDE2BLOCKEND PDETHRESHOLD1 PDETHRESHOLD2", "it tunes a shortcut that we do not take"),
        **refused("REORDERCOMPS", "sorting the components of a mixture", unless="F"),
        **refused("SAVEGLOBOPTS", "models without ~o", unless="T"),
        **refused("ORPHANMACFILE", "another file for new macros"),
        **refused("HMMSETKIND", "forcing the kind of a model set"),
        **refused("ALLOWOTHERHMMS", "rejecting models that are not listed", unless="T"),
        **input_filter("HMMLISTFILTER"),
        **refused("HMMDEFFILTER HMMDEFOFILTER HMMLISTOFILTER", "running a command"),
    },
    "HUTIL": {},
    "HHED": {
        **inert("TREEMERGE USELEAFSTATS USEMODELNAME", "only tree clustering uses it"),
        **inert("TIEDMIXNAME", "only tied-mixture models use it"),
        **inert("MMFIDMASK", "only regression trees use it"),
        **refused("APPLYVFLOOR", "turning the variance floor off", unless="T"),
    },
}
