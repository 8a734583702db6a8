"""Every configuration key that we know: ours and those of Young et al. (2009), chapter 18.

To implement a key, move it from LACKING to HONOURED.
"""

from __future__ import annotations


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


HONOURED = _names("""
    SOURCEFORMAT SOURCEKIND SOURCERATE TARGETFORMAT TARGETKIND TARGETRATE HEADERSIZE BYTEORDER STEREOMODE
    SAVECOMPRESSED SAVEWITHCRC NATURALREADORDER NATURALWRITEORDER
    WINDOWSIZE ZMEANSOURCE PREEMCOEF USEHAMMING DOUBLEFFT USEPOWER ADDDITHER NUMCHANS LOFREQ HIFREQ
    WARPFREQ WARPLCUTOFF WARPUCUTOFF NUMCEPS CEPLIFTER CEPSCALE LPCORDER COMPRESSFACT
    RAWENERGY ENORMALISE ESCALE SILFLOOR DELTAWINDOW ACCWINDOW THIRDWINDOW SIMPLEDIFFS
    FRONTEND ETSISERVER ETSIDROPFRAMES FFTSIZE
    FORCECXTEXP ALLOWCXTEXP ALLOWXWRDEXP CFWORDBOUNDARY FORCEOUT SAVEBINARY KEEPDISTINCT
    TRANSKIND ADAPTKIND BASECLASS USEBIAS BLOCKSIZE REGTREE SPLITTHRESH MLLRDIAGCOV
""")

# They change no result here: tracing, live audio, the details of features that LACKING switches
# on, and the keys of tools that have no counterpart (HInit, HMMIRest, HDecode, the LM tools).
HARMLESS = _names("""
    TRACE ABORTONERR MAXTRYOPEN PROTECTSTAKS NONUMESCAPES CHKHMMDEFS BINARYACCFORMAT BINARYACFORMAT NSAMPLES
    LINEOUT PHONESOUT SPEAKEROUT LINEIN MICIN AUDIOSIG RECOUTPREFIX RECOUTSUFFIX
    MEASURESIL OUTSILWARN SPEECHTHRESH SILENERGY SPCSEQCOUNT SPCGLCHCOUNT SILSEQCOUNT SILGLCHCOUNT SILMARGIN
    CMEANMASK CMEANPATHMASK VARSCALEMASK VARSCALEPATHMASK ALIGNMODELEXT ALIGNXFORMEXT
    SAVEREGTREE SAVEBASECLASS SAVEINPUTXFORM DISCRETELZERO FACTORLM PDE MINFORPROB
    MAXCLUSTITER MINCLUSTSIZE TREEMERGE TIEDMIXNAME USELEAFSTATS MMFIDMASK
    MAXXFORMITER MAXSEMITIEDITER SEMITIEDMACRO SEMITIED2INPUTXFORM INITNUISANCEFR NUMNUISANCEDIM
    MAPTAU MINEGS MINVAR MIXWEIGHTFLOOR PROBSCALE LANGPROBSCALE LATPROBSCALE PHNINSPEN NOSILENCE QUINPHONE
    EXACTCORRECTNESS PHONEMEE CALCASERROR MWE MEECONTEXT USECONTEXT INSCORRECTNESS
    C CW CT E MINOCC MINOCCTRANS MINOCCWEIGHTS DFACTOROCC HCRIT MPE MEE MLE MMIPRIOR MMITAUI ISMOOTHTAU ICRITOCC
    ISMOOTHTAUT ISMOOTHTAUW PRIORTAU PRIORTAUW PRIORTAUT STATICPRIOR LATFILEMASK LATMASKNUM LATMASKDEN USELLF
    RAWMITFORMAT USEINTID INWMAPRAW OUTWMAPRAW INCMAPRAW OUTCMAPRAW STARTWORD ENDWORD UNKNOWNNAME UNKNOWNID
    UNIFLOOR KRANGE 2G_CUTOFF 3G_CUTOFF 4G_CUTOFF DCTYPE CHECKORDER DISCOUNT
    MAXLMLA BUILDLATSENTEND FORCELATOUT GCFREQ USEHMODEL FASTLMLABEAM
""")

# What the key asks for, and the one value that is accepted since it asks for nothing.
LACKING: dict[str, tuple[str, str | None]] = {
    "MATTRANFN": ("an input transform", None),
    "CMEANDIR": ("cepstral means from files", None),
    "VARSCALEDIR": ("variance scaling", None),
    "VARSCALEFN": ("variance scaling", None),
    "VQTABLE": ("vector quantisation", None),
    "SAVEASVQ": ("vector quantisation", "F"),
    "NSTREAMS": ("several streams", "1"),
    "V1COMPAT": ("HTK version 1's conventions", "F"),
    "USESILDET": ("the speech detector", "F"),
    "EXTENDFILENAMES": ("turning extended file names off", "T"),
    "STRIPTRIPHONES": ("stripping contexts from labels on load", "F"),
    "TRANSALT": ("choosing a label alternative on load", "0"),
    "TRANSLEV": ("choosing a label level on load", "0"),
    "LABELSQUOTE": ("another way to quote labels", None),
    "SOURCELABEL": ("other label formats", "HTK"),
    "TARGETLABEL": ("other label formats", "HTK"),
    "SAVEGLOBOPTS": ("models without ~o", "T"),
    "ORPHANMACFILE": ("another file for new macros", None),
    "HMMSETKIND": ("forcing the kind of a model set", None),
    "ALLOWOTHERHMMS": ("rejecting models that are not listed", "T"),
    "FORCELEFTBI": ("biphone expansion", "F"),
    "FORCERIGHTBI": ("biphone expansion", "F"),
    "HSKIPSTART": ("skipping frames in training", "-1"),
    "HSKIPEND": ("skipping frames in training", "-1"),
    "SAVESPKRMODELS": ("saving each speaker's models", "F"),
    "KEEPXFORMDISTINCT": ("transforms in one file", "T"),
    "INXFORMMASK": ("a separate mask for input transforms", None),
    "PAXFORMMASK": ("parent transforms", None),
    "UPDATEMEANS": ("hmm-init's -m as a key", "F"),
    "MINVARFLOOR": ("hmm-init's -v as a key", "0"),
    "ALIGNMODELMMF": ("two-model re-estimation", None),
    "ALIGNHMMLIST": ("two-model re-estimation", None),
    "ALIGNMODELDIR": ("two-model re-estimation", None),
    "ALIGNXFORMDIR": ("two-model re-estimation", None),
    "UPDATEMODE": ("dumping merged accumulators", "UPDATE"),
    "APPLYVFLOOR": ("turning the variance floor off", "T"),
    "VARFLOORPERCENTILE": ("a variance floor by percentile", "0"),
    "REFLEVEL": ("scoring another label level", "0"),
    "TESTLEVEL": ("scoring another label level", "0"),
    "STRIPCONTEXT": ("score's -s as a key", "F"),
    "IGNORECASE": ("score's -c as a key", "F"),
    "NISTSCORE": ("score's -n as a key", "F"),
    "PHRASELABEL": ("renaming SENT", "SENT"),
    "PHONELABEL": ("renaming WORD", "WORD"),
    "SPEAKERMASK": ("score's -k as a key", None),
}

# HTK runs their values as shell commands. We never do.
FILTERS = frozenset(
    f"{stem}{direction}FILTER"
    for stem in _names("HWAVE HPARM HLANGMOD HMMLIST HMMDEF HLABEL HNET HDICT LGRAM LWMAP LCMAP LMTEXT")
    for direction in ("", "O")
)

KNOWN = HONOURED | HARMLESS | FILTERS | LACKING.keys()

MODULES = _names("""
    HSHELL HMEM HMATH HSIGP HWAVE HAUDIO HVQ HPARM HPARM1 HPARM2 HLABEL HMODEL HUTIL HTRAIN HFB HFBLAT HARC
    HEXACTMPE HADAPT HMAP HDICT HLM HLAT HNET HREC HGRAF HLVLM HLVREC HLVNET HLVMODEL
    LMODEL LWMAP LCMAP LPCALC LPMERGE LGBASE LUTIL
    HBUILD HCOMPV HCOPY HDECODE HDMAN HEREST HHED HINIT HLED HLIST HLRESCORE HLSTATS HMMIREST HPARSE HQUANT
    HREST HRESULTS HSGEN HSLAB HSMOOTH HVITE
""")
