"""Speaker and noise adaptation: CMLLR (fMLLR), MLLR, SAT, CMVN, source normalisation and VTS."""
