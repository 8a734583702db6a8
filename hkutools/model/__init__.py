"""The acoustic model: the HMM set with its parameter tying, the names of its models, and Gaussian scoring."""
