"""The keys of embedded training and of adaptation."""

from hkutools.formats.config_keys.rules import honoured, inert, refused

_FORWARD_BACKWARD = {
    **inert("PDE", "it tunes a shortcut that we do not take"),
    **inert("ALIGNCOMPLEVEL", "it needs ALIGNMODELMMF"),
    **refused("MINFORPROB", "hmm-reest's -c as a key", unless="10"),
    **refused("PRUNEINIT PRUNEINC PRUNELIM", "hmm-reest's -t as a key", unless="0"),
    **refused("HSKIPSTART HSKIPEND", "skipping frames in training", unless="-1"),
}
_OF_ONE_KIND = " ".join(
    kind + key
    for kind in ("MLLRMEAN", "MLLRCOV", "CMLLR")
    for key in ("SPLITTHRESH", "BLOCKSIZE", "BASECLASS", "REGTREE", "ADAPTKIND")
)

KEYS = {
    "HFB": _FORWARD_BACKWARD,
    "HFWDBKWD": _FORWARD_BACKWARD,  # HFB's other name
    "HTRAIN": {
        **honoured("MAXCLUSTITER MINCLUSTSIZE"),
        **inert("BINARYACCFORMAT", "accumulators have a format of our own"),
        **inert("STREAMPROJECTION", "only several streams use it"),
    },
    "HMAP": inert("MINEGS MINOBS MINVAR MAPTAU MIXWEIGHTFLOOR", "only MAP estimation (-u p) uses it"),
    "HADAPT": {
        **honoured("TRANSKIND ADAPTKIND BASECLASS USEBIAS BLOCKSIZE REGTREE SPLITTHRESH MLLRDIAGCOV"),
        **inert("MAXXFORMITER MINOCCTHRESH STOREMINFO", "to be checked"),
        **inert("SEMITIEDFLOOR MAXSEMITIEDITER SEMITIEDMACRO SEMITIED2INPUTXFORM", "it needs TRANSKIND = SEMIT"),
        **inert("SEMITIEDVFLOOR STATICSEMITIED SAVESEMITIEDBINARY", "it needs TRANSKIND = SEMIT"),
        **inert("NUMNUISANCEDIM INITNUISANCEFR INITNUISANCEFRIDENT", "it needs TRANSKIND = SEMIT"),
        **refused(_OF_ONE_KIND, "a setting for one kind of transform"),
        **refused("SWAPXFORMS", "swapping a transform with its parent", unless="F"),
        **refused("MLLRCOV2CMLLR", "storing MLLRCOV as CMLLR", unless="F"),
        **refused("SAVESPKRMODELS", "saving each speaker's models", unless="F"),
        **refused("KEEPXFORMDISTINCT", "transforms in one file", unless="T"),
    },
    "HEREST": {
        **honoured("SAVEBINARY"),
        **inert("BINARYACCFORMAT", "accumulators have a format of our own"),
        **inert("ALIGNMODELEXT ALIGNXFORMEXT", "it needs ALIGNMODELMMF"),
        **refused("ALIGNMODELMMF ALIGNHMMLIST ALIGNMODELDIR ALIGNXFORMDIR", "two-model re-estimation"),
        **refused("VARFLOORPERCENTILE", "a variance floor by percentile", unless="0"),
        **refused("INXFORMMASK", "a separate mask for input transforms"),
        **refused("PAXFORMMASK", "parent transforms"),
        **refused("LABFILEMASK", "finding labels through a mask"),
        **refused("UPDATEMODE", "dumping merged accumulators", unless="UPDATE"),
    },
}
