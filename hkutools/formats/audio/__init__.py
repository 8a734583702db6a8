"""Audio files and streams."""

from hkutools import moved

__getattr__ = moved.lookup_for(__name__)
