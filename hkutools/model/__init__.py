"""The HMM set with its tying; Gaussian scoring; editing."""
