"""One module per file format, the reader beside the writer."""
