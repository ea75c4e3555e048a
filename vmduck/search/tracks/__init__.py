"""Fit stream-plus-background mixtures to the searched stars. No potential or isochrone enters."""
