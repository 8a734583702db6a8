"""The formats that are our own. Each carries a version."""
