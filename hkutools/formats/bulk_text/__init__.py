"""Reading and writing millions of lines of text with array operations."""
