"""The keywords of the definition language, and the parts of it that are refused."""

# In binary form a keyword is a colon and this byte.
CODES = {
    "BEGINHMM": 0, "USE": 1, "ENDHMM": 2, "NUMMIXES": 3, "NUMSTATES": 4, "STREAMINFO": 5, "VECSIZE": 6,
    "NULLD": 7, "POISSOND": 8, "GAMMAD": 9, "RELD": 10, "GEND": 11, "DIAGC": 12, "FULLC": 13, "XFORMC": 14,
    "STATE": 15, "TMIX": 16, "MIXTURE": 17, "STREAM": 18, "SWEIGHTS": 19, "MEAN": 20, "VARIANCE": 21,
    "INVCOVAR": 22, "XFORM": 23, "GCONST": 24, "DURATION": 25, "INVDIAGC": 26, "TRANSP": 27, "DPROB": 28,
    "LLTC": 29, "LLTCOVAR": 30, "RCLASS": 110, "HMMSETID": 119,
}  # fmt: skip

_FEATURES = {
    "full covariances": "<FULLC> <LLTC> <XFORMC> <INVCOVAR> <LLTCOVAR> <XFORM> ~i ~c ~x",
    "inverse variances": "<INVDIAGC>",
    "duration models": "<POISSOND> <GAMMAD> <RELD> <GEND> <DURATION> ~d",
    "tied-mixture sets": "<TMIX>",
    "discrete models": "<DPROB> <DISCRETE>",
    "input transforms": "<INPUTXFORM> <PROJSIZE> ~j",
    "adaptation transforms in a model file": "<PARENTXFORM> ~a ~f ~g ~y",
    "regression classes in a model file": "~b ~r",
    "stream weight macros": "~w",
    "the macros of HTK version 1": "<USE>",
    "the multi-space distributions of HTS": "<MSDINFO> ~p",
}
REFUSED = {token: feature for feature, tokens in _FEATURES.items() for token in tokens.split()}
