"""Compiled kernels, parallel work, atomic files, and all else that depends on the operating system."""
