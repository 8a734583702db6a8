"""Alignment of word strings, and error statistics."""
