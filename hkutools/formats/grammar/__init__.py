"""Grammars, and the word networks that they compile to."""
