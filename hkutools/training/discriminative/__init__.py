"""Minimum classification error and maximum mutual information training, with or without a mapping."""
