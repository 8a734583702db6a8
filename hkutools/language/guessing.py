"""The earlier name of `hkutools.language.g2p`, which released recipes import."""

from hkutools.language.g2p import guess_pronunciations

__all__ = ["guess_pronunciations"]
