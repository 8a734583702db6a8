"""The HMM set with its tying, and Gaussian scoring."""
