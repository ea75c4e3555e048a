"""Globular clusters and dwarf galaxies as bright pixels (Via Machinae 2.0, section 2.2)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.search.lines.footprint import Footprint, cell_index
from vmduck.search.lines.linking import connected_groups
from vmduck.search.lines.overdensity import Annulus

AREA_SAMPLES = 4  # points across a pixel that measure its covered share
MIN_COVERED_SHARE = 0.5  # below it, the error of the footprint's edge dominates a pixel's area


class Peaks(NamedTuple):
    """One entry for each significant pixel, placed at the centroid of its stars."""

    phi: np.ndarray
    lam: np.ndarray
    significance: np.ndarray
    stars: np.ndarray


def find_peaks(
    phi: ArrayLike,
    lam: ArrayLike,
    footprint: Footprint,
    *,
    radius: float,
    bins: int,
    annulus: int,
    hole: int,
    threshold: float,
) -> Peaks:
    """The occupied pixels above `threshold` in a (bins, bins) histogram of the disc, by index."""
    if bins < 1 or not radius > 0:
        raise VmduckError("The compact-object search needs a positive radius and number of bins.")
    phi, lam = np.asarray(phi, dtype=np.float64), np.asarray(lam, dtype=np.float64)
    inside = phi**2 + lam**2 < min(radius, footprint.radius) ** 2
    stars = phi[inside], lam[inside]
    pixel = cell_index(*stars, radius, bins)
    counts = np.bincount(pixel, minlength=bins * bins)

    background = Annulus(_covered_share(footprint, radius, bins), size=annulus, hole=hole)
    sigma = background.significance(counts.reshape(bins, bins)).ravel()
    found = np.flatnonzero((sigma > threshold) & (counts > 0))
    x, y = (np.bincount(pixel, v, bins * bins)[found] / counts[found] for v in stars)
    return Peaks(x, y, sigma[found], counts[found])


def group_peaks(ra: ArrayLike, dec: ArrayLike, link_deg: float) -> np.ndarray:
    """Friends-of-friends labels on the sphere, numbered in order of first appearance."""
    vectors = unit_vectors(ra, dec).reshape(-1, 3)
    chord = 2 * np.sin(np.radians(min(link_deg, 180)) / 2)
    pairs = KDTree(vectors).query_pairs(chord, output_type="ndarray")
    return connected_groups(len(vectors), pairs[:, 0], pairs[:, 1])


def _covered_share(footprint: Footprint, radius: float, bins: int) -> np.ndarray:
    side = bins * AREA_SAMPLES
    axis = ((np.arange(side) + 0.5) * 2 / side - 1) * radius
    phi, lam = axis[:, None], axis[None, :]
    coverage = footprint.at(phi, lam) * (phi**2 + lam**2 < radius**2)
    share = coverage.reshape(bins, AREA_SAMPLES, bins, AREA_SAMPLES).mean(axis=1).mean(axis=2)
    return np.where(share >= MIN_COVERED_SHARE, share, 0.0)
