"""Training a bottleneck network, whose outputs are the features of GMM-HMMs (Grézl and others, 2007)."""
