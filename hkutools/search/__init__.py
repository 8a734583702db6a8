"""The decoders, forward-backward, and operations on lattices.

- `decoder` is the interface that both decoders share, with their `options` and `results`; `labels` formats results.
- `graph` is the decoder for word networks and forced alignment, and `ngram` the one for large vocabularies.
- `trellis` is forward-backward over a chain of models, which training uses.
- `lattice` rescores and prunes word lattices.
"""
