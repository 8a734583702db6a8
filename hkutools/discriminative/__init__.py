"""Minimum classification error training and its competitors, with or without a mapping."""
