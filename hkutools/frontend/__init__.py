"""Audio to features, and qualifiers such as _D _A _Z."""
