"""Which of HTK's modules each command stands in for. No other module's keys reach it."""

# The modules of every command, and of a configuration that is read for no command in particular.
COMMON = "HSHELL HMEM HMATH"
FEATURES = "HSIGP HAUDIO HVQ HWAVE HPARM"

_MODELS = f"{FEATURES} HMODEL HUTIL"
_TRAINING = f"{_MODELS} HLABEL HTRAIN HFB HFWDBKWD HMAP HADAPT HEREST"
# Our own trainers take HERest's labels and write models as it does, but its other modules' keys are not theirs.
_OWN_TRAINING = f"{_MODELS} HLABEL HEREST"
_SEARCH = f"{_MODELS} HLABEL HDICT HNET HREC"

COMMAND_MODULES = {
    "import-data": "HWAVE HPARM",
    "add-noise": "HWAVE HPARM",
    "feat-extract": f"{FEATURES} HCOPY",
    "feat-warp": f"{FEATURES} HCOPY",
    "feat-list": f"{FEATURES} HLIST",
    "label-edit": "HLABEL HDICT HLED",
    "dict-edit": "HDICT HDMAN",
    "label-stats": "HLABEL HLM HLSTATS",
    "hmm-init": f"{_MODELS} HLABEL HCOMPV",
    "hmm-bootstrap": f"{_MODELS} HLABEL HTRAIN HINIT",
    "hmm-refine": f"{_MODELS} HLABEL HTRAIN HREST",
    "hmm-edit": "HMODEL HUTIL HHED",
    "hmm-reest": _TRAINING,
    "env-cluster": _MODELS,
    "svm-estimate": _OWN_TRAINING,
    "svm-apply": _MODELS,
    "mce-train": f"{_SEARCH} HEREST",
    "mmi-train": f"{_OWN_TRAINING} HDICT HLVLM HDECODE",
    "hmm-project": _OWN_TRAINING,
    "bottleneck-train": _OWN_TRAINING,
    "projection-train": _OWN_TRAINING,
    "sn-train": _OWN_TRAINING,
    "mllr-adapt": f"{_TRAINING} {_SEARCH}",
    "vts-compensate": _OWN_TRAINING,
    "vts-train": _OWN_TRAINING,
    "net-build": "HDICT HNET HPARSE",
    "lm-net": "HDICT HNET HLM HBUILD",
    "net-sample": "HDICT HNET HSGEN",
    "lm-build": "HLM",
    "decode": f"{_SEARCH} HADAPT HMAP HVITE",
    "lm-decode": f"{_MODELS} HLABEL HDICT HNET HADAPT HLAT HLVLM HLVNET HLVMODEL HLVREC HDECODE",
    "lattice-rescore": "HLABEL HDICT HNET HLM HLAT HLRESCORE",
    "kernel-train": f"{_SEARCH} HVITE",
    "kernel-rescore": _SEARCH,
    "pack": _SEARCH,
    "score": "HLABEL HRESULTS",
}
