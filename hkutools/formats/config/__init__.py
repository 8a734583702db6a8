"""HTK's configuration files, and the table of their keys."""
