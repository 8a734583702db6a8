"""Adaptation transforms with their base classes, and CMVN statistics."""
