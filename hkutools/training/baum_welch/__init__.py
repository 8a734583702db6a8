"""Initialisation, Baum-Welch statistics, and the maximum-likelihood and MAP updates."""
