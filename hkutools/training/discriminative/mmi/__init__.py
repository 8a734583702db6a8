"""Boosted maximum mutual information training on lattices (Povey et al., 2008)."""
