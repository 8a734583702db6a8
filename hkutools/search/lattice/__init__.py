"""Operations on lattices: best paths, pruning, a new language model, merging and statistics."""
