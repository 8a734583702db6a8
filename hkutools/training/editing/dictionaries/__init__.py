"""Merging and editing pronunciation dictionaries."""
