"""Pronunciation dictionaries and their edit scripts."""
