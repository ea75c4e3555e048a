"""The paper's search: overdensities, Hough lines, and the clustering that joins them."""
