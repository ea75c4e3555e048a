"""Settings and scorer recipes: their defaults, their limits and their files."""
