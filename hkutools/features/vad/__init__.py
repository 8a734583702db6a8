"""Voice activity detection (VAD) and endpointing."""
