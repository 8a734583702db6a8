"""The keys of model files and of the model editor."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter, output_filter, refused

KEYS = {
    "HMODEL": {
        **honoured("SAVEBINARY KEEPDISTINCT ORPHANMACFILE SAVEGLOBOPTS SAVEINPUTXFORM CHKHMMDEFS ALLOWOTHERHMMS"),
        **inert("DISCRETELZERO", "only discrete models use it"),
        **inert(
            "HMMSETKIND", "plain and shared sets give the same results, and the other kinds are refused on loading"
        ),
        **inert("PDE1BLOCKEND PDE2BLOCKEND PDETHRESHOLD1 PDETHRESHOLD2", "it tunes a shortcut that we do not take"),
        **refused("REORDERCOMPS", "sorting the components of a mixture", unless="F"),
        **inert("SAVEREGTREE SAVEBASECLASS", "regression classes are always kept in files of their own"),
        **input_filter("HMMDEFFILTER"),
        **input_filter("HMMLISTFILTER"),
        **output_filter("HMMDEFOFILTER"),
        **output_filter("HMMLISTOFILTER"),
    },
    "HUTIL": {},
    "HHED": {
        **honoured("TREEMERGE USELEAFSTATS USEMODELNAME APPLYVFLOOR MMFIDMASK"),
        **inert("TIEDMIXNAME", "only tied-mixture models use it"),
    },
}
