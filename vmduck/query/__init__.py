"""Read-only SQL, the lineage of its columns, and a workspace's own tables."""
