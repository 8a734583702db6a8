"""The keys of embedded training and of adaptation."""

from hkutools.formats.config.keys.rules import honoured, inert, refused, refused_in_use

ESTIMATED_KINDS = ("MLLRMEAN", "CMLLR", "MLLRCOV")
# Each also has a form for one kind of transform, such as CMLLRBLOCKSIZE.
KEYS_BY_KIND = ("SPLITTHRESH", "BLOCKSIZE", "BASECLASS", "REGTREE", "ADAPTKIND")

_FORWARD_BACKWARD = {
    **honoured("MINFORPROB PRUNEINIT PRUNEINC PRUNELIM ALIGNCOMPLEVEL"),
    **inert("PDE", "it tunes a shortcut that we do not take"),
    **inert("HSKIPSTART HSKIPEND", "it only leaves frames out of HTK's trace"),
}

KEYS = {
    "HFB": _FORWARD_BACKWARD,
    "HFWDBKWD": _FORWARD_BACKWARD,  # HFB's other name
    "HTRAIN": {
        **honoured("MAXCLUSTITER MINCLUSTSIZE"),
        **inert("BINARYACCFORMAT", "accumulators have a format of our own"),
        **inert("STREAMPROJECTION", "only several streams use it"),
    },
    "HMAP": {
        **honoured("MAPTAU MINEGS MINVAR MIXWEIGHTFLOOR"),
        **inert("MINOBS", "it changes only a count in HTK's trace"),
    },
    "HADAPT": {
        **honoured("TRANSKIND USEBIAS MLLRDIAGCOV MAXXFORMITER KEEPXFORMDISTINCT SAVESPKRMODELS"),
        **honoured(" ".join(kind + key for kind in ("", *ESTIMATED_KINDS) for key in KEYS_BY_KIND)),
        **inert("STOREMINFO", "the unadapted Gaussians are always kept"),
        **inert("SEMITIEDFLOOR MAXSEMITIEDITER SEMITIEDMACRO SEMITIED2INPUTXFORM", "it needs TRANSKIND = SEMIT"),
        **inert("SEMITIEDVFLOOR STATICSEMITIED SAVESEMITIEDBINARY", "it needs TRANSKIND = SEMIT"),
        **inert("NUMNUISANCEDIM INITNUISANCEFR INITNUISANCEFRIDENT", "it needs TRANSKIND = SEMIT"),
        **refused("MINOCCTHRESH", "leaving rare Gaussians out of a transform's statistics", unless="0"),
        **refused("SWAPXFORMS", "swapping a transform with its parent", unless="F"),
        **refused("MLLRCOV2CMLLR", "storing MLLRCOV as CMLLR", unless="F"),
    },
    "HEREST": {
        **honoured("SAVEBINARY VARFLOORPERCENTILE LABFILEMASK INXFORMMASK PAXFORMMASK"),
        **honoured("ALIGNMODELMMF ALIGNHMMLIST ALIGNMODELDIR ALIGNMODELEXT ALIGNXFORMDIR ALIGNXFORMEXT"),
        **inert("BINARYACCFORMAT", "accumulators have a format of our own"),
        **refused_in_use("UPDATEMODE", "saving the merged accumulators"),
    },
}
