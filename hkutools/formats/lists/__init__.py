"""Lists of utterances and models: script files, tables and Kaldi data folders."""
