"""Audio to feature vectors: front ends, qualifiers such as _D _A _Z, resampling and voice activity detection."""
