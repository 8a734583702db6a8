"""MLLR, source normalisation and VTS."""
