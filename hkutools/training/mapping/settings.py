"""The defaults of finding environment classes, apart from the code so that --help needs no numpy."""

CLASSES = 8
COMPONENTS = 32  # of each class's GMM
ROUNDS = 5  # the most times that each utterance moves to its likeliest class
