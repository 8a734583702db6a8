"""Text normalisation and tokenisation: from text as people type it to a lexicon's words, for training and alignment."""
