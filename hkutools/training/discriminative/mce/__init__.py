"""Minimum classification error (MCE) training of the HMMs and the mapping (Wu and Huo, 2006)."""
