"""Vector Taylor series compensation of clean-speech models for additive noise and a channel."""
