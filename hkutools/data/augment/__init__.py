"""Noise, channels and remixing."""
