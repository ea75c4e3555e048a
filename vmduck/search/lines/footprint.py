"""Which part of a patch the catalogue covers.

The paper assumes a full disc. Users download boxes and strips, whose edges look like lines unless
the background is normalised by the area that is really covered.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from vmduck.errors import VmduckError

CELLS = 120  # cells across the coverage map
SUBPIXELS = 4  # pixels across a cell while holes are traced
DENSITY_STARS = 48  # a local density good to 15%
HOLE_STARS = 30  # stars that a hole must lack: chance gives that once in exp(30) tries
BLOCK = 16  # pixels across the blocks in which the density is measured once
DENSITY_BLOCKS = 100  # measurements pooled for each place: several times what a dwarf galaxy fills


class Footprint:
    """The covered fraction of each cell of a square map, cut to the patch's disc.

    `coverage[i_phi, i_lambda]` spans [-radius, radius] degrees on both axes. It records holes
    only: `at` applies the edge of the disc, so a complete disc is a map of ones.
    """

    def __init__(self, coverage: ArrayLike, radius: float) -> None:
        self.coverage = np.array(coverage, dtype=np.float64)
        self.radius = float(radius)
        shape = self.coverage.shape
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise VmduckError(f"A footprint needs a square coverage map, not one of shape {shape}.")
        if not np.all((self.coverage >= 0) & (self.coverage <= 1)):
            raise VmduckError("A footprint's coverage must lie between 0 and 1.")
        if not self.radius > 0:
            raise VmduckError(f"A footprint's radius must be positive, not {radius}.")

    @classmethod
    def full(cls, radius: float) -> Footprint:
        """The complete disc."""
        return cls(np.ones((CELLS, CELLS)), radius)

    @classmethod
    def from_stars(cls, phi: ArrayLike, lam: ArrayLike, radius: float) -> Footprint:
        """Estimate the footprint from all the stars of a patch.

        The uncovered part is the union of the empty circles that are too large to be chance, so
        the smallest hole that is seen shrinks as the density grows.
        """
        phi, lam = np.asarray(phi, dtype=np.float64), np.asarray(lam, dtype=np.float64)
        inside = np.hypot(phi, lam) < radius
        side = CELLS * SUBPIXELS
        occupied = np.zeros(side * side, dtype=bool)
        occupied[cell_index(phi[inside], lam[inside], radius, side)] = True
        if np.count_nonzero(occupied) <= DENSITY_STARS:
            return cls(np.zeros((CELLS, CELLS)), radius)
        covered = _outside_holes(occupied.reshape(side, side))
        return cls(covered.reshape(CELLS, SUBPIXELS, CELLS, SUBPIXELS).mean(axis=(1, 3)), radius)

    def at(self, phi: ArrayLike, lam: ArrayLike) -> np.ndarray:
        """Coverage in 0..1 at patch coordinates (broadcast together); 0 outside the disc."""
        phi, lam = np.asarray(phi, dtype=np.float64), np.asarray(lam, dtype=np.float64)
        cell = cell_index(np.nan_to_num(phi), np.nan_to_num(lam), self.radius, len(self.coverage))
        return np.where(phi**2 + lam**2 <= self.radius**2, self.coverage.ravel()[cell], 0.0)

    def within_disc(self) -> np.ndarray:
        """`coverage`, with 0 outside the disc."""
        axis = ((np.arange(len(self.coverage)) + 0.5) * 2 / len(self.coverage) - 1) * self.radius
        return self.at(axis[:, None], axis)


def cell_index(phi: np.ndarray, lam: np.ndarray, radius: float, side: int) -> np.ndarray:
    """Flat index of the nearest cell of a (side, side) grid over [-radius, radius]²."""
    scale = side / (2 * radius)
    i, j = (np.clip((x + radius) * scale, 0, side - 1).astype(np.intp) for x in (phi, lam))
    return i * side + j


def _field_density(occupied: np.ndarray) -> np.ndarray:
    """A cautious density of occupied pixels around each pixel, carried on across holes.

    One star in each block measures the density, and each place takes the lower quartile of its
    nearest measurements. A cluster fills few blocks, however many stars it has.
    """
    blocks = len(occupied) // BLOCK
    stars = np.argwhere(occupied)
    probes = stars[np.unique((stars // BLOCK) @ [blocks, 1], return_index=True)[1]]
    distance = KDTree(stars, balanced_tree=False).query(probes, k=[DENSITY_STARS + 1])[0][:, 0]
    measured = DENSITY_STARS / (np.pi * distance**2)
    places = (np.moveaxis(np.indices((blocks, blocks)), 0, -1) + 0.5) * BLOCK
    nearest = KDTree(probes).query(places, k=range(1, min(DENSITY_BLOCKS, len(probes)) + 1))[1]
    return np.kron(np.quantile(measured[nearest], 0.25, axis=-1), np.ones((BLOCK, BLOCK)))


def _outside_holes(occupied: np.ndarray) -> np.ndarray:
    """The covered fraction of each pixel, given which hold a star. Lengths are in pixels."""
    side = len(occupied)
    density = _field_density(occupied)
    gap = distance_transform_edt(~occupied)
    to_edge = side / 2 - np.hypot(*(np.indices(occupied.shape) + 0.5 - side / 2))
    # No star is expected beyond the disc, and a circle centred on its edge has 40-50% inside.
    share_inside = 0.4 + 0.6 * np.minimum(to_edge / np.maximum(gap, 1), 1)
    centres = (to_edge > 0) & (np.pi * gap**2 * share_inside * density > HOLE_STARS)
    if not centres.any():
        return np.ones(occupied.shape)

    # The outermost stars lie about half their spacing inside the true edge.
    reach = gap - 0.5 / np.sqrt(density)
    distance, centre = distance_transform_edt(~centres, return_indices=True)
    return np.clip(distance - reach[centre[0], centre[1]] + 0.5, 0, 1)
