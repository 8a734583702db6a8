"""The keys of the shell, of audio and features, and of the tools that copy, list and initialise."""

from hkutools.formats.config.keys.rules import honoured, inert, input_filter, output_filter, refused, refused_in_use

_LIVE = "only live audio uses it"

KEYS = {
    "HSHELL": {
        **honoured("NATURALWRITEORDER NONUMESCAPES"),
        **inert("NATURALREADORDER", "the content of a file tells its byte order"),
        **inert("ABORTONERR MAXTRYOPEN", "it concerns only how a failure is met"),
        **inert("EXTENDFILENAMES", "a file whose name has = or [ is read under that name if it exists"),
    },
    "HMEM": inert("PROTECTSTAKS", "it guards HTK's own memory"),
    "HMATH": {},
    "HSIGP": {},
    "HVQ": {},
    "HAUDIO": inert("LINEOUT PHONESOUT SPEAKEROUT LINEIN MICIN VOLUMETYPE SOURCERATE", _LIVE),
    "HWAVE": {
        **honoured("SOURCEFORMAT SOURCERATE TARGETFORMAT HEADERSIZE BYTEORDER STEREOMODE"),
        **honoured("NATURALWRITEORDER"),
        **inert("NATURALREADORDER", "the header and the size of a file tell its byte order"),
        **inert("TARGETRATE", "audio is never resampled"),
        **inert("NSAMPLES", "the size of the file gives it"),
        **input_filter("HWAVEFILTER"),
        **output_filter("HWAVEOFILTER"),
    },
    "HPARM": {
        **honoured("SOURCEFORMAT SOURCERATE TARGETKIND TARGETFORMAT TARGETRATE"),
        **honoured("SAVECOMPRESSED SAVEWITHCRC NATURALWRITEORDER FORCEPKIND"),
        **honoured("WINDOWSIZE ZMEANSOURCE PREEMCOEF USEHAMMING DOUBLEFFT USEPOWER ADDDITHER"),
        **honoured("NUMCHANS LOFREQ HIFREQ WARPFREQ WARPLCUTOFF WARPUCUTOFF"),
        **honoured("NUMCEPS CEPLIFTER CEPSCALE LPCORDER COMPRESSFACT RAWENERGY ENORMALISE ESCALE SILFLOOR"),
        **honoured("DELTAWINDOW ACCWINDOW THIRDWINDOW FOURTHWINDOW HIGHDIFF SIMPLEDIFFS MATTRANFN"),
        **honoured("CMEANDIR CMEANMASK CMEANPATHMASK VARSCALEFN VARSCALEDIR VARSCALEMASK VARSCALEPATHMASK"),
        **honoured("FRONTEND ETSISERVER ETSIDROPFRAMES FFTSIZE BOTTLENECK APPENDKIND ENCODER PROJECTION"),  # our own
        **inert("SOURCEKIND", "the content of a file tells its kind"),
        **inert("VQTABLE", "it needs _V, which is refused"),
        **inert("AUDIOSIG", _LIVE),
        **inert("MEASURESIL OUTSILWARN SELFCALSILDET SPEECHTHRESH SILDISCARD SILENERGY", "it needs USESILDET"),
        **inert("SPCSEQCOUNT SPCGLCHCOUNT SILSEQCOUNT SILGLCHCOUNT SILMARGIN", "it needs USESILDET"),
        **inert("SIDEXFORMEXT", "it needs SIDEXFORMMASK"),
        **inert("MATTRAN", "HTK names it and never reads it"),
        **refused("SIDEXFORMMASK", "an input transform for each speaker"),
        **refused("USEOLDXFORMCVN", "an old order of transform and variance scaling", unless="F"),
        **refused("V1COMPAT", "HTK version 1's conventions", unless="F"),
        **refused_in_use("USESILDET", "the speech detector, which acts only on audio"),
        **input_filter("HPARMFILTER"),
        **output_filter("HPARMOFILTER"),
    },
    "HCOPY": {
        **honoured("SOURCEFORMAT TARGETFORMAT"),
        **inert("SOURCEKIND TARGETKIND", "the conversion follows HPARM's key"),
        **refused("SAVEASVQ", "vector quantisation", unless="F"),
        **inert("NSTREAMS", "it needs SAVEASVQ"),
    },
    "HLIST": inert("AUDIOSIG SOURCERATE SOURCEFORMAT TARGETKIND", "the conversion follows HPARM's key"),
    "HCOMPV": honoured("SAVEBINARY UPDATEMEANS MINVARFLOOR"),
    "HINIT": {},
    "HREST": honoured("SAVEBINARY VDEFUNCT"),
}
