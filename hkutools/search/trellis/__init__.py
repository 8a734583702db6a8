"""Forward-backward over a chain of models, as in HERest."""
