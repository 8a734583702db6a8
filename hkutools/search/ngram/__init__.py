"""The large-vocabulary search: one pass over a prefix tree of cross-word models, with an n-gram.

Before any speech, `layout` has `vocabulary`, `prefix_tree`, `contexts` and `network` make one network that knows no
n-grams. The search pairs its nodes with LM states only as tokens reach them (`cells`, `lookahead`).
It moves the tokens frame by frame (`passing`, `models`), prunes them with the coming frames in view (`sounds`,
`onsets`), and leaves a `trail`. `recogniser` is the way in, and `findings` makes paths and lattices of the trail.
"""
