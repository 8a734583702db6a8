"""The keys of labels and dictionaries, of their editors, and of scoring."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter

KEYS = {
    "HLABEL": {
        **honoured("SOURCELABEL TARGETLABEL STRIPTRIPHONES TRANSALT TRANSLEV HTKLABELTIMESCALE LABELSQUOTE"),
        **inert("SOURCERATE", "only SCRIBE labels use it"),
        **inert("V1COMPAT", "spaces are always allowed round . and ///"),
        **input_filter("HLABELFILTER"),
        **inert("HLABELOFILTER", "HTK writes labels without it too"),
    },
    "HDICT": {
        **input_filter("HDICTFILTER"),
        **inert("HDICTOFILTER", "HDMan writes its dictionary without it too"),
    },
    "HLED": {},
    "HDMAN": {},
    "HRESULTS": honoured(
        "REFLEVEL TESTLEVEL STRIPCONTEXT IGNORECASE NISTSCORE PHRASELABEL PHONELABEL SPEAKERMASK MAXWORDLEN"
    ),
}
