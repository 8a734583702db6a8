"""Source-normalised training (Gong, 1997): HMMs and environments estimated together."""
