"""Speech corpora: script files as batches of utterances, importers and augmentation."""
