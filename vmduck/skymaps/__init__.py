"""HEALPix maps: their files, the choice of a column, and values along ICRS directions."""
