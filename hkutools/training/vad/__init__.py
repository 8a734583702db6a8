"""Training the speech detector that comes with the toolkit: `python -m hkutools.training.vad --help`."""
