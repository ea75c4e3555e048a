"""The Hough line finder (Via Machinae 2.0, section 3.2).

A star at (phi, lambda) is the curve rho = phi sin(theta) - lambda cos(theta). Box (i, j) is centred
on the middle of bin (i, j), which makes the grid symmetric under the wrap: (theta + 180°, -rho) is
the line (theta, rho).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from vmduck.errors import VmduckError
from vmduck.search.lines.footprint import Footprint
from vmduck.search.lines.overdensity import Annulus

AREA_SAMPLES = 40_000  # points that measure the covered share of each box
MIN_COVERED_SHARE = 0.2  # below it, the error of the footprint's edge dominates a box's area


@dataclass(frozen=True)
class HoughGrid:
    """The binning of Hough space."""

    radius: float  # degrees: the fiducial circle, and the largest |rho|
    rho_bins: int
    theta_bins: int
    box_rho: int  # bins
    box_theta: int  # bins
    annulus: int  # boxes across the background annulus
    hole: int  # boxes across its hole

    def __post_init__(self) -> None:
        if not self.radius > 0:
            raise VmduckError(f"The Hough radius must be positive, not {self.radius}.")
        if not 1 <= self.box_rho <= self.rho_bins:
            raise VmduckError(
                f"A Hough box must span 1 to {self.rho_bins} bins in rho, not {self.box_rho}."
            )
        if self.box_theta < 1 or self.annulus * self.box_theta > self.theta_bins:
            raise VmduckError(
                f"An annulus of {self.annulus} Hough boxes of {self.box_theta} bins does not fit "
                f"in {self.theta_bins} bins of theta: use smaller boxes or more bins."
            )

    @property
    def rho_step(self) -> float:
        """Width of a rho bin in degrees."""
        return 2 * self.radius / self.rho_bins

    @property
    def rho(self) -> np.ndarray:
        """(rho_bins,) box centres in degrees."""
        return (np.arange(self.rho_bins) + 0.5 - self.rho_bins / 2) * self.rho_step

    @property
    def theta(self) -> np.ndarray:
        """(theta_bins,) box centres in degrees."""
        return (np.arange(self.theta_bins) + 0.5) * 180 / self.theta_bins


@dataclass(frozen=True)
class Line:
    """The most significant Hough box; `rho` and `theta` are its centre, in degrees."""

    i: int
    j: int
    rho: float
    theta: float
    sigma: float
    count: int
    background: float


class LineFinder:
    """Finds the best line among stars within `grid.radius` of the patch centre.

    `area` is the (rho_bins, theta_bins) covered area of each box in square degrees, 0 for boxes
    that are left out. `usable` is False if the footprint is narrower than the background annulus.
    """

    def __init__(self, grid: HoughGrid, footprint: Footprint) -> None:
        self.grid = grid
        ends = np.radians(
            grid.theta[:, None] + np.array([-90, 90]) * grid.box_theta / grid.theta_bins
        )
        self._ends = np.hstack([np.sin(ends), np.cos(ends)]) / grid.rho_step

        # The paper's area is that of the box's central strip. The share of it that is covered is
        # measured over the whole bow tie of positions whose curves cross the box.
        phi, lam = _sunflower(AREA_SAMPLES, grid.radius)
        coverage = footprint.at(phi, lam)
        whole = self._weighted_counts(phi, lam, np.ones(AREA_SAMPLES))
        share = self._weighted_counts(phi, lam, coverage) / np.maximum(whole, 1)
        strips = _strip_areas(grid)
        area = strips[:, None] * share
        self.area = np.where((share >= MIN_COVERED_SHARE) & (area >= strips.min()), area, 0.0)
        self.annulus = Annulus(
            self.area,
            size=grid.annulus,
            hole=grid.hole,
            stride=(grid.box_rho, grid.box_theta),
            wrap=True,
        )
        width = _narrowest_width(phi[coverage > 0.5], lam[coverage > 0.5], grid)
        wide_enough = width >= min(grid.annulus * grid.box_rho, grid.rho_bins)
        self.usable = bool((wide_enough or coverage.min() == 1) and self.annulus.valid.any())

    def counts(self, phi: ArrayLike, lam: ArrayLike) -> np.ndarray:
        """(rho_bins, theta_bins) number of stars whose curve crosses each box."""
        phi, lam = _positions(phi, lam)
        return self._weighted_counts(phi, lam, np.ones(len(phi))).astype(np.int32)

    def significance(self, counts: np.ndarray) -> np.ndarray:
        """(rho_bins, theta_bins) sigma of each box, NaN for boxes that get none."""
        return self.annulus.significance(counts)

    def best(self, counts: np.ndarray) -> Line:
        """The most significant box; of equals, the one with the lowest (i, j)."""
        grid = self.grid
        if not self.usable:
            width = grid.annulus * grid.box_rho * grid.rho_step
            raise VmduckError(
                "The line search cannot run: the stars cover a region narrower than its "
                f"background annulus ({width:g} degrees). Use stars from a wider region."
            )
        i, j, sigma, background = self.annulus.peak(counts)
        rho, theta = float(grid.rho[i]), float(grid.theta[j])
        return Line(i, j, rho, theta, sigma, int(counts[i, j]), background)

    def crosses(self, phi: ArrayLike, lam: ArrayLike, line: Line) -> np.ndarray:
        """Mask of the line stars: those whose curve crosses the line's box."""
        phi, lam = _positions(phi, lam)
        first, stop = _rows(phi, lam, self._ends[line.j], self.grid.rho_bins, self.grid.box_rho)
        return (first <= line.i) & (line.i < stop)

    def _weighted_counts(self, phi: np.ndarray, lam: np.ndarray, weight: np.ndarray) -> np.ndarray:
        grid = self.grid
        return _box_sums(phi, lam, weight, self._ends, grid.rho_bins, grid.box_rho)


def line_separation(
    rho1: ArrayLike, theta1: ArrayLike, rho2: ArrayLike, theta2: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """(|d rho|, |d theta|) between lines, in degrees, taking the shorter way round in theta."""
    d_theta = np.subtract(theta1, theta2)
    half_turns = np.round(d_theta / 180)
    sign = 1 - 2 * (half_turns % 2)
    return np.abs(np.asarray(rho1) - sign * np.asarray(rho2)), np.abs(d_theta - 180 * half_turns)


def _positions(phi: ArrayLike, lam: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.array(phi, dtype=np.float64), np.array(lam, dtype=np.float64)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite(x + y).all():
        raise VmduckError("The line finder needs one finite phi and lambda for each star.")
    return x, y


def _sunflower(n: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Points spread evenly over a disc, with no rows that a line could follow."""
    k = np.arange(n) + 0.5
    r, angle = radius * np.sqrt(k / n), k * np.pi * (3 - np.sqrt(5))
    return r * np.cos(angle), r * np.sin(angle)


def _strip_areas(grid: HoughGrid) -> np.ndarray:
    """(rho_bins,) area inside the circle of a strip as wide as a box."""
    half_width = grid.box_rho * grid.rho_step / 2
    u = np.clip(np.add.outer([-half_width, half_width], grid.rho) / grid.radius, -1, 1)
    below, above = grid.radius**2 * (np.arcsin(u) + u * np.sqrt(1 - u**2))
    return above - below


def _narrowest_width(phi: np.ndarray, lam: np.ndarray, grid: HoughGrid) -> int:
    """The fewest rho bins that the points fill at any theta."""
    bins = (
        ((phi * np.sin(theta) - lam * np.cos(theta) + grid.radius) / grid.rho_step).astype(np.intp)
        for theta in np.radians(grid.theta)
    )
    return min(int(np.count_nonzero(np.bincount(filled))) for filled in bins)


@njit(cache=True, nogil=True)
def _rows(
    phi: np.ndarray, lam: np.ndarray, ends: np.ndarray, rho_bins: int, box_rho: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each star, the boxes first <= i < stop that its curve crosses in one column.

    `ends` holds the sines, then the cosines, of the column's two ends, over the rho step.
    """
    sin0, sin1, cos0, cos1 = ends[0], ends[1], ends[2], ends[3]
    first, stop = np.empty(len(phi), np.int64), np.empty(len(phi), np.int64)
    for star in range(len(phi)):
        x, y = phi[star], lam[star]
        rho0, rho1 = x * sin0 - y * cos0, x * sin1 - y * cos1
        slope0, slope1 = x * cos0 + y * sin0, x * cos1 + y * sin1
        low, high = min(rho0, rho1), max(rho0, rho1)
        if slope0 * slope1 < 0:  # the curve turns inside the column
            amplitude = np.sqrt(rho0 * rho0 + slope0 * slope0)
            low, high = (low, amplitude) if slope0 > 0 else (-amplitude, high)
        first[star] = min(max(np.floor(low + (rho_bins - box_rho + 1) / 2), 0.0), rho_bins)
        stop[star] = min(max(np.floor(high + (rho_bins + box_rho + 1) / 2), 0.0), rho_bins)
    return first, stop


@njit(cache=True, nogil=True)
def _box_sums(
    phi: np.ndarray,
    lam: np.ndarray,
    weight: np.ndarray,
    ends: np.ndarray,
    rho_bins: int,
    box_rho: int,
) -> np.ndarray:
    steps = np.zeros((rho_bins + 1, len(ends)))
    for j in range(len(ends)):
        first, stop = _rows(phi, lam, ends[j], rho_bins, box_rho)
        for star in range(len(phi)):
            steps[first[star], j] += weight[star]
            steps[stop[star], j] -= weight[star]
    for i in range(1, rho_bins):
        for j in range(len(ends)):
            steps[i, j] += steps[i - 1, j]
    return steps[:rho_bins]
