"""Stochastic vector mapping: environment classes, the mapping and its estimators."""
