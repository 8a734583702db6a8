"""The large-vocabulary decoder: one-pass token passing over a lexical prefix tree of cross-word models, with an n-gram.

`static_network` compiles the lexicon into one network that holds no LM scores, using `vocabulary`, `prefix_tree`,
`contexts` and `network`. As in HDecode, a network node is instantiated only when a token reaches it; here there is one
instance for each LM state (`instances`). `token_passing` is the frame loop, and `workspace` its memory. Pruning uses
`lm_lookahead`, `acoustic_lookahead` and `entry_states`. Best paths and lattices are read from the `traceback`, and
`alignment` recovers the models and states within their words.
"""
