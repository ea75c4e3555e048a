"""The stars that tracks are fitted to, with their background."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter, map_coordinates

# A field is a float32 array with one row for each star, sorted by KEY, and these columns.
X, Y = 0, 1  # patch coordinates, deg
PM_X, PM_Y, PM_VARIANCE = 2, 3, 4  # mas/yr; the variance is 0 where errors are unknown
G, COLOUR, PARALLAX, PARALLAX_VARIANCE = 5, 6, 7, 8  # NaN where the catalogue lacks them
PM_DENSITY = 9  # the background's p(proper motion | everything else)
REST_DENSITY = 10  # its stars for each deg², and for each unit of G, colour and parallax
KEY = 11  # the star's tile of sky, and then its PM_X: see `sort_key`
COLUMNS = 12

TILE, TILES = 1.5, 64  # deg; along each axis

_SMOOTHING = 0.8  # deg, of the background's density on the sky


def sort_key(x: np.ndarray, y: np.ndarray, pm_x: np.ndarray) -> np.ndarray:
    i, j = (np.clip(v // TILE + TILES // 2, 0, TILES - 1) for v in (x, y))
    return (i * TILES + j + squeezed(pm_x)).astype(np.float32)


@njit(cache=True, nogil=True)
def squeezed(pm: Any) -> Any:
    """Rises with a proper motion, from just over 0 to just under 1."""
    return 0.5 + 0.49 * pm / (np.abs(pm) + 10)


@dataclass(frozen=True)
class Visibility:
    """Where stars could have been seen: a square map of coverage, and the photometric cuts."""

    radius: float
    coverage: np.ndarray  # [i_x, i_y] over [-radius, radius]², 0 outside the disc
    max_g: float
    colours: tuple[float, float]

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        side = len(self.coverage)
        i, j = ((v + self.radius) * (side / (2 * self.radius)) for v in (x, y))
        inside = x * x + y * y < (self.radius * (1 - 1e-9)) ** 2
        return self.coverage[(i * inside).astype(np.intp), (j * inside).astype(np.intp)] * inside

    def surface_density(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The smoothed sum of the weights for each covered deg², at every star."""
        side = len(self.coverage)
        cell = 2 * self.radius / side
        i, j = (np.clip((v + self.radius) / cell, 0, side - 1).astype(np.intp) for v in (x, y))
        counts = np.bincount(i * side + j, weights, side**2).reshape(side, side)
        smooth, covered = (
            gaussian_filter(grid, _SMOOTHING / cell, mode="constant")
            for grid in (counts, self.coverage)
        )
        floor = 0.02 * counts.sum() / max(self.coverage.sum(), 1)
        density = np.maximum(smooth / np.maximum(covered, 0.02), floor) / cell**2
        at = [(v + self.radius) / cell - 0.5 for v in (x, y)]
        return map_coordinates(density, at, order=1, mode="nearest")
