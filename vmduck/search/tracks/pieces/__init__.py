"""Seeds and quick fits within one tile, which start the fits of whole streams."""
