"""Using the results: cross-matches, notes, exports and the report."""
