"""A stream within one patch: a curved track, a proper motion along it, and a locus.

In the track's frame u runs along the seed's line and v across it, both in degrees. The path v(u)
and both proper motions are polynomials in u / SCALE.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from vmduck.search.tracks.pieces.field import (
    KEY,
    PM_DENSITY,
    PM_VARIANCE,
    PM_X,
    PM_Y,
    REST_DENSITY,
    TILE,
    TILES,
    Visibility,
    X,
    Y,
    squeezed,
)
from vmduck.search.tracks.pieces.locus import Locus, Start, first_locus

SCALE = 10.0  # deg
BIN = 1.0  # deg: the density along the track is constant within a bin
_WORST_ERROR = 0.6  # mas/yr: leaving out far stars with larger errors costs little
_ACROSS = np.array([-1.28, -0.52, 0.0, 0.52, 1.28])  # equal shares of a Gaussian
_ALONG = np.array([0.2, -0.4, 0.0, 0.4, -0.2])  # of a bin


class Seed(NamedTuple):
    """A straight line to start from: v = offset, for u from `start` to `end`."""

    angle: float  # rad, from the x axis
    offset: float
    start: float
    end: float
    width: float
    pm_x: float
    pm_y: float
    dispersion: float
    start_from: Start = Start.MIDDLE


class Terms(NamedTuple):
    """A track evaluated at some stars. Odds compare it with the background."""

    u: np.ndarray
    v: np.ndarray
    residual: np.ndarray  # v less the path
    profile: np.ndarray  # across the track, relative to its peak
    pm_ratio: np.ndarray
    bin: np.ndarray
    unit_odds: np.ndarray  # for 1 star a degree, on the path, before looking at proper motion
    on_curve: np.ndarray


@dataclass(frozen=True)
class Track:
    angle: float
    path: np.ndarray  # (4,) coefficients, lowest first
    width: float  # Gaussian sigma, deg
    motion: np.ndarray  # (3, 2) coefficients of pm_x and pm_y
    dispersion: float  # mas/yr, beyond the errors
    density: np.ndarray  # (bins,) stars for each degree
    locus: Locus
    penalty: float = 0.0  # minus the ln prior of the path and the motion

    @classmethod
    def from_seed(cls, seed: Seed, selection: Visibility) -> "Track":
        u = bin_centres(selection.radius)
        return cls(
            angle=seed.angle,
            path=np.array([seed.offset, 0, 0, 0.0]),
            width=seed.width,
            motion=np.array([[seed.pm_x, seed.pm_y], [0, 0], [0, 0.0]]),
            dispersion=seed.dispersion,
            density=2.0 * ((u > seed.start - BIN / 2) & (u < seed.end + BIN / 2)),
            locus=first_locus(seed.start_from, selection.max_g),
        )

    def frame(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        return x * cos + y * sin, y * cos - x * sin

    def position(self, u: np.ndarray, across: np.ndarray | float = 0.0) -> tuple[np.ndarray, ...]:
        """Patch coordinates of the path, or of points beside it."""
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        v = polynomial(self.path, u) + across
        return u * cos - v * sin, u * sin + v * cos

    def pm(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return polynomial(self.motion[:, 0], u), polynomial(self.motion[:, 1], u)

    def middle_pm(self, selection: Visibility) -> np.ndarray:
        t = bin_centres(selection.radius) @ self.density / (SCALE * self.density.sum() + 1e-12)
        return np.array([1, t, t * t]) @ self.motion

    def true_width(self, selection: Visibility) -> float:
        """`width` is measured along v, which need not be square to the path."""
        u = bin_centres(selection.radius)
        slope = np.gradient(polynomial(self.path, u), u)
        return self.width * float(np.average(1 / np.hypot(1, slope), weights=self.density + 1e-12))

    def exposure(self, selection: Visibility) -> np.ndarray:
        """(bins,) degrees of track in each bin where a star could be seen."""
        u = bin_centres(selection.radius)[:, None] + BIN * _ALONG
        return selection.at(*self.position(u, self.width * _ACROSS)).sum(axis=1) * BIN / len(_ALONG)

    def terms(self, stars: np.ndarray, selection: Visibility) -> Terms:
        traits, on_curve = self.locus.density(stars, selection)
        u, *rest = _kinematics(
            stars, self.angle, self.path, self.motion, self.width, self.dispersion
        )
        n = len(self.density)
        bins = np.minimum(np.maximum(u / BIN + n / 2, 0), n - 1).astype(np.intp)
        unit_odds = traits / (stars[:, REST_DENSITY] * (np.sqrt(2 * np.pi) * self.width))
        return Terms._make([u, *rest, bins, unit_odds, on_curve])

    def near(
        self, field: np.ndarray, reach: float, pm_reach: float = np.inf, beyond: float = np.inf
    ) -> np.ndarray:
        """The rows within `reach` of the path, `pm_reach` plus 3.5 errors of its motion, and
        `beyond` degrees of its ends."""
        radius = len(self.density) * BIN / 2
        on = bin_centres(radius)[self.density >= min(self.density.max(), 1e-9)]
        ends = on[0] - BIN / 2 - beyond, on[-1] + BIN / 2 + beyond
        return _near(field, radius, self.angle, self.path, self.motion, *ends, reach, pm_reach)


@cache
def bin_centres(radius: float) -> np.ndarray:
    half = int(np.ceil(radius / BIN))
    return (np.arange(-half, half) + 0.5) * BIN


def polynomial(coefficients: np.ndarray, u: np.ndarray) -> np.ndarray:
    t, value = u / SCALE, coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * t + coefficient
    return value


@njit(cache=True, nogil=True, inline="always")
def _offsets(
    stars: np.ndarray, i: int, cos: float, sin: float, path: np.ndarray, motion: np.ndarray
) -> tuple[float, float, float, float]:
    """A star's u and v, its distance from the path, and its squared distance from the motion."""
    u, v = stars[i, X] * cos + stars[i, Y] * sin, stars[i, Y] * cos - stars[i, X] * sin
    t = u / SCALE
    dx = stars[i, PM_X] - motion[0, 0] - t * (motion[1, 0] + t * motion[2, 0])
    dy = stars[i, PM_Y] - motion[0, 1] - t * (motion[1, 1] + t * motion[2, 1])
    return u, v, v - path[0] - t * (path[1] + t * (path[2] + t * path[3])), dx * dx + dy * dy


@njit(cache=True, nogil=True)
def _kinematics(
    stars: np.ndarray,
    angle: float,
    path: np.ndarray,
    motion: np.ndarray,
    width: float,
    dispersion: float,
) -> np.ndarray:
    """The first five arrays of `Terms`."""
    result, cos, sin = np.empty((5, len(stars))), np.cos(angle), np.sin(angle)
    for i in range(len(stars)):
        result[0, i], result[1, i], residual, distance2 = _offsets(stars, i, cos, sin, path, motion)
        variance = stars[i, PM_VARIANCE] + dispersion**2
        of_pm = np.exp(-0.5 * min(distance2 / variance, 200.0)) / (2 * np.pi * variance)
        result[2, i], result[3, i] = residual, np.exp(-0.5 * min((residual / width) ** 2, 200.0))
        result[4, i] = of_pm / stars[i, PM_DENSITY]
    return result


@njit(cache=True, nogil=True)
def _near(
    field: np.ndarray,
    radius: float,
    angle: float,
    path: np.ndarray,
    motion: np.ndarray,
    start: float,
    end: float,
    reach: float,
    pm_reach: float,
) -> np.ndarray:
    cos, sin, corner = np.cos(angle), np.sin(angle), TILE / np.sqrt(2)
    half = min(int(radius / TILE) + 1, TILES // 2)
    ranges, n = np.empty((4 * half**2, 2), np.intp), 0
    for i in range(-half, half):
        for j in range(-half, half):
            x, y = (i + 0.5) * TILE, (j + 0.5) * TILE
            u, v = x * cos + y * sin, y * cos - x * sin
            t = u / SCALE
            slope = (path[1] + t * (2 * path[2] + 3 * t * path[3])) / SCALE
            residual = v - path[0] - t * (path[1] + t * (path[2] + t * path[3]))
            if (
                abs(residual) < reach + corner * (1.1 + abs(slope))
                and start - corner < u < end + corner
            ):
                pm = motion[0, 0] + t * (motion[1, 0] + t * motion[2, 0])
                change = abs(motion[1, 0] + 2 * t * motion[2, 0]) * corner / SCALE
                span = change + min(np.hypot(pm_reach, 3.5 * _WORST_ERROR), 1e9)
                tile = (i + TILES // 2) * TILES + j + TILES // 2
                ranges[n, 0] = np.searchsorted(field[:, KEY], tile + squeezed(pm - span) - 3e-4)
                ranges[n, 1] = np.searchsorted(field[:, KEY], tile + squeezed(pm + span) + 3e-4)
                n += 1
    rows, m = np.empty((ranges[:n, 1] - ranges[:n, 0]).sum(), np.intp), 0
    for k in range(n):
        for i in range(ranges[k, 0], ranges[k, 1]):
            u, _, residual, distance2 = _offsets(field, i, cos, sin, path, motion)
            rows[m] = i
            moving = distance2 < pm_reach**2 + 3.5**2 * field[i, PM_VARIANCE]
            m += (abs(residual) < reach) & moving & (start < u) & (u < end)
    return rows[:m].copy()
