"""The short-time analysis that front ends share: framing, spectra and linear prediction."""
