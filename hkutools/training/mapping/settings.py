"""The default settings of environment clustering, apart from the code so that --help needs no numpy."""

CLASSES = 8
COMPONENTS = 32  # the number of Gaussians in each class's GMM
ROUNDS = 5  # the most times that each utterance moves to its likeliest class
