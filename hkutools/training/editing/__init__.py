"""The script editors: of models, labels and dictionaries."""
