"""DATA folders, importers, the recipes' bookkeeping, results tables and the report."""
