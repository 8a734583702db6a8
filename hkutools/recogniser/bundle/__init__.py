"""The recogniser bundle: its contents, building and storing it, and giving it a new grammar, n-gram or lexicon."""
