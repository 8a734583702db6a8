"""Word error rates: alignment with references, reports and significance tests."""
