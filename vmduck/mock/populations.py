"""Stellar populations as branches in the colour-magnitude diagram.

A branch lists knots of (absolute G, BP-RP, relative stars per magnitude). The knots are this
project's own, set to resemble Gaia's diagrams of the field, of GD-1 and of M5.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

STEP = 0.01  # magnitudes
Branch = Sequence[tuple[float, float, float]]


class Population:
    """A luminosity function with colours, scaled to one star per magnitude at absolute G = 5."""

    def __init__(self, *branches: Branch, colour_offset: float = 0.0) -> None:
        parts = []
        for branch in branches:
            mag, colour, count = np.array(branch).T
            grid = np.arange(mag[0], mag[-1], STEP)
            weight = STEP * np.exp(np.interp(grid, mag, np.log(count)))
            parts.append([grid, np.interp(grid, mag, colour) + colour_offset, weight])
        cells = np.concatenate(parts, axis=1)
        self._mag, self._colour, weight = cells[:, np.argsort(cells[0], kind="stable")]
        self._total = np.concatenate([[0], np.cumsum(weight)])
        self.luminosity = float(weight @ 10 ** (-0.4 * self._mag))  # in stars of absolute G = 0

    def brighter_than(self, limit: ArrayLike) -> np.ndarray:
        return self._total[np.searchsorted(self._mag, limit)]

    def draw(self, rng: np.random.Generator, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Absolute G and BP-RP (n,), each from the brightest `reach` (n,) of `brighter_than`."""
        cell = np.searchsorted(self._total, reach * rng.random(len(reach)), side="right") - 1
        return self._mag[cell] + STEP * rng.random(len(reach)), self._colour[cell]


# fmt: off
_OLD = (
    # Giants, subgiants, the turn-off and the main sequence.
    [(-3.0, 1.55, 0.001), (-1.1, 1.17, 0.005), (0.0, 1.03, 0.011), (1.4, 0.93, 0.028),
     (2.4, 0.86, 0.055), (2.9, 0.81, 0.085), (3.2, 0.70, 0.17), (3.5, 0.61, 0.36),
     (3.9, 0.585, 0.58), (4.4, 0.615, 0.80), (5.0, 0.69, 1.0), (5.5, 0.78, 1.08),
     (6.0, 0.89, 1.15), (7.0, 1.15, 1.4), (8.0, 1.45, 2.1), (9.0, 1.73, 3.2), (10.0, 1.98, 3.8),
     (12.0, 2.45, 2.2), (14.0, 3.0, 0.4)],
    # The horizontal branch, from red to blue.
    [(0.40, 0.80, 0.05), (0.55, 0.35, 0.06), (0.75, 0.08, 0.05), (1.3, -0.08, 0.012),
     (2.0, -0.2, 0.002)],
)
METAL_POOR = Population(*_OLD)
HALO = Population(*_OLD, colour_offset=0.05)  # richer in metals than most streams
SAGITTARIUS = Population(*_OLD, [(0.3, 0.92, 0.12), (0.7, 0.85, 0.12)], colour_offset=0.09)
BLUE_STRAGGLERS = Population([(1.6, 0.05, 0.008), (2.6, 0.25, 0.03), (3.8, 0.5, 0.06)])
THICK_DISC = Population(
    [(-2.5, 1.9, 0.001), (0.0, 1.25, 0.01), (2.0, 1.05, 0.035), (3.2, 0.97, 0.09),
     (3.6, 0.78, 0.32), (4.1, 0.72, 0.68), (5.0, 0.81, 1.0), (6.0, 1.02, 1.15), (7.0, 1.31, 1.25),
     (8.0, 1.64, 1.9), (9.0, 1.95, 2.8), (10.0, 2.2, 3.3), (12.0, 2.8, 2.4), (14.0, 3.4, 0.6)],
    [(0.35, 1.12, 0.09), (0.70, 1.0, 0.09)],  # red clump
)
THIN_DISC = Population(
    [(1.5, 0.3, 0.005), (2.5, 0.55, 0.08), (3.2, 0.68, 0.3), (4.0, 0.75, 0.7), (5.0, 0.88, 1.0),
     (6.0, 1.09, 1.05), (7.0, 1.40, 1.1), (8.0, 1.82, 1.5), (9.0, 2.1, 2.5), (10.0, 2.38, 3.7),
     (11.0, 2.66, 3.7), (12.0, 2.95, 2.7), (13.0, 3.3, 1.9), (16.0, 4.4, 0.6)],
    [(-2.5, 2.2, 0.001), (0.0, 1.4, 0.01), (2.0, 1.15, 0.03), (3.5, 1.0, 0.06)],  # giants
    [(0.3, 1.25, 0.1), (0.7, 1.15, 0.1)],  # red clump
    [(10.0, -0.4, 0.02), (12.0, 0.0, 0.15), (14.0, 0.65, 0.4), (15.5, 1.2, 0.5)],  # white dwarfs
)
# fmt: on
