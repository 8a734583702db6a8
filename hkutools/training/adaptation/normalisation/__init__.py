"""Source-normalised training (Gong, 1997): HMMs and environments estimated together.

It is akin to speaker-adaptive training. The source HMMs are the canonical models, and an environment is a speaker or an
acoustic condition. An environment turns each source mean mu into W mu + b. The matrix W depends on the regression class
of the Gaussian's state, and the bias b on its mixture index, which is its number within that state. Each utterance's
environment is either given, or hidden and estimated by EM.
"""
