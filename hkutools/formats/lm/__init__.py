"""N-gram language models, and the text that they are trained on."""
