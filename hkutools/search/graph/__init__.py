"""The graph decoder: token passing over a word network that is expanded into HMMs beforehand, as in HVite.

`building` checks a task and makes its `decoder`. `expansion` compiles the network, by `word_internal` or `cross_word`.
`viterbi` is the forward pass, which leaves a `traceback`. `nbest` and `word_lattice` search backwards through that
with `tree_trellis`.
"""
