"""The keywords of HTK's HMM definition language, with their binary codes, and the features that are not supported."""

# In binary form a keyword is a colon and one byte. The bytes count up from the first of each run.
_RUNS = {
    0: """BEGINHMM USE ENDHMM NUMMIXES NUMSTATES STREAMINFO VECSIZE NULLD POISSOND GAMMAD RELD GEND DIAGC FULLC XFORMC
          STATE TMIX MIXTURE STREAM SWEIGHTS MEAN VARIANCE INVCOVAR XFORM GCONST DURATION INVDIAGC TRANSP DPROB LLTC
          LLTCOVAR PROJSIZE""",
    90: """XFORMKIND PARENTXFORM NUMXFORMS XFORMSET LINXFORM OFFSET BIAS LOGDET BLOCKINFO BLOCK BASECLASS CLASS
           XFORMWGTSET CLASSXFORM MMFIDMASK PARAMETERS NUMCLASSES ADAPTKIND PREQUAL INPUTXFORM RCLASS REGTREE NODE
           TNODE""",
    119: "HMMSETID",
}
CODES = {name: code for first, names in _RUNS.items() for code, name in enumerate(names.split(), first)}

DURATION_KINDS = ("<POISSOND>", "<GAMMAD>", "<RELD>", "<GEND>")

_FEATURES = {
    "full covariances": "<FULLC> <LLTC> <XFORMC> <INVCOVAR> <LLTCOVAR> <XFORM> ~i ~c ~x",
    "inverse variances": "<INVDIAGC>",
    "tied-mixture sets": "<TMIX>",
    "discrete models": "<DPROB> <DISCRETE>",
    "semi-tied sets": "<PARENTXFORM> <PROJSIZE>",
    "adaptation transforms in a model file": "~a ~f ~g ~y",
    "the multi-space distributions of HTS": "<MSDINFO> ~p",
}
REFUSED = {token: feature for feature, tokens in _FEATURES.items() for token in tokens.split()}
