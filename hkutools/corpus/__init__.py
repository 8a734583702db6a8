"""A script list as a stream of utterances with their transcripts."""
