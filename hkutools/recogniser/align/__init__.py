"""Forced alignment of a recording of any length with a text that may be partly wrong."""
