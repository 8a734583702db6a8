"""Initialisation, Baum-Welch statistics and their update."""
