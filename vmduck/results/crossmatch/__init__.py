"""Compare the results with known streams, Gaia DR3 and the user's own files."""
