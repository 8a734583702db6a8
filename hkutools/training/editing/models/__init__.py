"""Changes to the structure of a model set: tying, decision trees, cloning, mixtures, floors and transitions."""
