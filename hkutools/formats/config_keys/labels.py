"""The keys of labels and dictionaries, of their editors, and of scoring."""

from hkutools.formats.config_keys.rules import inert, input_filter, refused

KEYS = {
    "HLABEL": {
        **inert("SOURCERATE", "only label formats that count samples use it"),
        **refused("STRIPTRIPHONES", "stripping contexts from labels on load", unless="F"),
        **refused("V1COMPAT", "HTK version 1's conventions", unless="F"),
        **refused("LABELSQUOTE", "another way to quote labels"),
        **refused("TRANSALT", "choosing a label alternative on load", unless="0"),
        **refused("TRANSLEV", "choosing a label level on load", unless="0"),
        **refused("HTKLABELTIMESCALE", "other units of time in labels", unless="1"),
        **refused("SOURCELABEL TARGETLABEL", "other label formats", unless="HTK"),
        **input_filter("HLABELFILTER"),
        **refused("HLABELOFILTER", "running a command"),
    },
    "HDICT": {
        **input_filter("HDICTFILTER"),
        **refused("HDICTOFILTER", "running a command"),
    },
    "HLED": {},
    "HDMAN": {},
    "HRESULTS": {
        **inert("MAXWORDLEN", "to be checked"),
        **refused("REFLEVEL TESTLEVEL", "scoring another label level", unless="0"),
        **refused("STRIPCONTEXT", "score's -s as a key", unless="F"),
        **refused("IGNORECASE", "score's -c as a key", unless="F"),
        **refused("NISTSCORE", "score's -n as a key", unless="F"),
        **refused("PHRASELABEL", "renaming SENT", unless="SENT"),
        **refused("PHONELABEL", "renaming WORD", unless="WORD"),
        **refused("SPEAKERMASK", "score's -k as a key"),
    },
}
