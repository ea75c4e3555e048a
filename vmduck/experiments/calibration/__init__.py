"""Measure false positives, by searching a sky without streams (section 4)."""
