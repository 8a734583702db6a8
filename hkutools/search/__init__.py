"""Graphs from transcripts and networks; forward-backward, Viterbi and N-best."""
