"""Reference data in a workspace, and the steps that match results with it."""
