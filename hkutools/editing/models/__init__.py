"""Changes to the structure of a model set: tying, cloning, mixtures and transitions."""
