"""Corpus preparation: downloading and importing corpora as DATA folders, and the recipes' lists of them."""
