"""The large-vocabulary search: one pass over a prefix tree of cross-word models, with an n-gram.

Before any speech, `vocabulary`, `prefix_tree`, `contexts` and `network` make one network that knows nothing of
the language model. The search pairs its nodes with LM states only as tokens reach them (`cells`, `lookahead`),
moves the tokens frame by frame (`passing`), and leaves a trail from which paths and lattices are read (`trail`).
`recogniser` is the way in.
"""
