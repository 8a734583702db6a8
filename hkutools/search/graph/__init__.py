"""Token passing over a word network that is expanded into models beforehand, as in HVite."""
