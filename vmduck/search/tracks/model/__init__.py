"""The model of a stream, its fit and its test. docs/method/candidates.md has them on one page."""
