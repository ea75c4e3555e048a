"""One fit for each stream, over all the stars along it, whichever patches they lie in."""
