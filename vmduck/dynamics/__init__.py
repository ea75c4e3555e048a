"""Distances and orbits of found streams: arrays in, arrays out. The search uses none of it."""
