"""Add known streams to a copy of a workspace, and measure which the search finds."""
