"""A workspace as figures, and as one HTML page."""
