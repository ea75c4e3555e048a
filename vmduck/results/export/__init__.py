"""Write tables and queries as files for other programs."""
