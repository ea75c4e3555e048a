"""Lasting names for candidates, and the notes that hang on them."""
