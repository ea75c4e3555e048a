"""Choose the stars that a background is trained on, so that rare kinds are learned too."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

# The least value, the cell and the number of cells of G, colour and parallax.
_START, _CELL, _CELLS = np.array([[8, -1, -2], [0.25, 0.1, 0.08], [61, 51, 51]])
_SMOOTHING = 2.0  # cells


def training_chance(traits: np.ndarray, field: np.ndarray, n: float) -> np.ndarray:
    """(N,) the chance of each star being among `n` of the `field`, least for the commonest kinds.

    `traits` is (N, 3): G, colour and parallax. One that any star lacks is not used.
    """
    used, crowd = ~np.isnan(traits).any(axis=0), np.ones(len(traits))
    if field.sum() <= n:
        return crowd
    if used.any():
        shape = _CELLS[used].astype(np.intp)
        at = np.clip((traits[:, used] - _START[used]) / _CELL[used], 0, shape - 1).T
        cells = np.ravel_multi_index(tuple(at[:, field].round().astype(np.intp)), shape)
        counts = np.bincount(cells, minlength=shape.prod()).reshape(shape).astype(float)
        crowd = map_coordinates(gaussian_filter(counts, _SMOOTHING, mode="nearest"), at, order=1)
    sample, most = crowd[field][:: field.sum() // 20_000 + 1], crowd.max()
    for _ in range(60):
        most *= min(n / field.sum() / (most / (most + sample)).mean(), 1.5)
    return most / (most + crowd)
