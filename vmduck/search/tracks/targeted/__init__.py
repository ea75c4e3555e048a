"""A search for one stream, where it is thought to lie."""
