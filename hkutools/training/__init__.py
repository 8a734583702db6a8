"""Flat start, Baum-Welch statistics and update, and MCE."""
