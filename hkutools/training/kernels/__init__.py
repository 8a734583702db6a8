"""Rescoring with generative kernels."""
