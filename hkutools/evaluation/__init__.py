"""Word error scoring, results tables and the report."""
