"""The data from which the page draws its map and panels."""
