"""Each stage as one function of plain arguments, which both its command and the API call."""
