"""The search as a graph of tables, and the build that makes them."""
