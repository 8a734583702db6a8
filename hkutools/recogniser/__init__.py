"""A finished system: its bundle of files, transcription and forced alignment."""
