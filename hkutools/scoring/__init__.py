"""Alignment of word strings, error statistics and the report."""
