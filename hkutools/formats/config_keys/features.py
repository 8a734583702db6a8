"""The keys of the shell, of audio and features, and of the tools that copy, list and initialise."""

from hkutools.formats.config_keys.rules import honoured, inert, refused

_LIVE = "only live audio uses it"

KEYS = {
    "HSHELL": {
        **honoured("NATURALREADORDER NATURALWRITEORDER"),
        **inert("ABORTONERR MAXTRYOPEN", "it concerns only how a failure is met"),
        **inert("NONUMESCAPES", "names are always written without octal escapes, which reads back the same"),
        **refused("EXTENDFILENAMES", "turning extended file names off", unless="T"),
    },
    "HMEM": inert("PROTECTSTAKS", "it guards HTK's own memory"),
    "HMATH": {},
    "HSIGP": {},
    "HVQ": {},
    "HAUDIO": inert("LINEOUT PHONESOUT SPEAKEROUT LINEIN MICIN VOLUMETYPE SOURCERATE", _LIVE),
    "HWAVE": {
        **honoured("SOURCEFORMAT SOURCERATE TARGETFORMAT HEADERSIZE BYTEORDER STEREOMODE"),
        **honoured("NATURALREADORDER NATURALWRITEORDER"),
        **inert("TARGETRATE", "audio is never resampled"),
        **inert("NSAMPLES", "the size of the file gives it"),
        **refused("HWAVEFILTER HWAVEOFILTER", "running a command"),
    },
    "HPARM": {
        **honoured("SOURCEKIND SOURCEFORMAT SOURCERATE TARGETKIND TARGETFORMAT TARGETRATE"),
        **honoured("SAVECOMPRESSED SAVEWITHCRC NATURALWRITEORDER"),
        **honoured("WINDOWSIZE ZMEANSOURCE PREEMCOEF USEHAMMING DOUBLEFFT USEPOWER ADDDITHER"),
        **honoured("NUMCHANS LOFREQ HIFREQ WARPFREQ WARPLCUTOFF WARPUCUTOFF"),
        **honoured("NUMCEPS CEPLIFTER CEPSCALE LPCORDER COMPRESSFACT RAWENERGY ENORMALISE ESCALE SILFLOOR"),
        **honoured("DELTAWINDOW ACCWINDOW THIRDWINDOW SIMPLEDIFFS"),
        **honoured("FRONTEND ETSISERVER ETSIDROPFRAMES FFTSIZE"),  # our own
        **inert("AUDIOSIG", _LIVE),
        **inert("MEASURESIL OUTSILWARN SELFCALSILDET SPEECHTHRESH SILDISCARD SILENERGY", "it needs USESILDET"),
        **inert("SPCSEQCOUNT SPCGLCHCOUNT SILSEQCOUNT SILGLCHCOUNT SILMARGIN", "it needs USESILDET"),
        **inert("CMEANMASK CMEANPATHMASK VARSCALEMASK VARSCALEPATHMASK", "it needs CMEANDIR or VARSCALEDIR"),
        **inert("FOURTHWINDOW", "it needs HIGHDIFF"),
        **inert("SIDEXFORMEXT", "it needs SIDEXFORMMASK"),
        **inert("MATTRAN", "HTK names it and never reads it"),
        **refused("HIGHDIFF", "fourth derivatives", unless="F"),
        **refused("CMEANDIR", "cepstral means from files"),
        **refused("VARSCALEDIR VARSCALEFN", "variance scaling"),
        **refused("MATTRANFN", "an input transform"),
        **refused("SIDEXFORMMASK", "an input transform for each speaker"),
        **refused("USEOLDXFORMCVN", "an old order of transform and variance scaling", unless="F"),
        **refused("FORCEPKIND", "writing a false kind", unless="ANON"),
        **refused("VQTABLE", "vector quantisation"),
        **refused("V1COMPAT", "HTK version 1's conventions", unless="F"),
        **refused("USESILDET", "the speech detector", unless="F"),
        **refused("HPARMFILTER HPARMOFILTER", "running a command"),
    },
    "HCOPY": {
        **honoured("SOURCEFORMAT TARGETFORMAT"),
        **inert("SOURCEKIND TARGETKIND", "the conversion follows HPARM's key"),
        **refused("SAVEASVQ", "vector quantisation", unless="F"),
        **refused("NSTREAMS", "several streams", unless="1"),
    },
    "HLIST": inert("AUDIOSIG SOURCERATE SOURCEFORMAT TARGETKIND", "the conversion follows HPARM's key"),
    "HCOMPV": {
        **honoured("SAVEBINARY"),
        **refused("UPDATEMEANS", "hmm-init's -m as a key", unless="F"),
        **refused("MINVARFLOOR", "hmm-init's -v as a key", unless="0"),
    },
    "HINIT": {},
    "HREST": honoured("SAVEBINARY VDEFUNCT"),
}
