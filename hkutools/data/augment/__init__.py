"""Data augmentation: additive noise, channels, reverberation, and speed and vocal tract length perturbation."""
