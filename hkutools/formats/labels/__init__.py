"""Transcripts and time-aligned labels: label files, MLFs, TextGrid, CTM, SRT and JSON."""

from hkutools import moved

__getattr__ = moved.lookup_for(__name__)
