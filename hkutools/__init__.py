"""Noise-robust GMM-HMM speech recognition with HTK's files.

Only the names in ``__all__`` are public. The subpackages may change in any release.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
