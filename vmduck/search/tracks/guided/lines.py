"""The short orbits through one star, and the stars that lie along them.

At a trial distance, a star's motion less the Sun's gives a direction on the sky, and its unknown
radial velocity says how the motion changes along that. Over a few degrees any potential will do, so
this takes the pull of a flat rotation curve, and holds it constant. A line only starts a fit.

A row of `stars` is a direction (3), a proper motion as a vector (3), its variance, and the star's
odds on the very path and motion of a line, for a unit variance. A `centre` is the first seven.
"""

import numpy as np
from numba import njit

from vmduck.geometry import KM_S, SUN_DISTANCE_KPC, SUN_VELOCITY_KMS, TO_GALACTIC

_REACH, WIDTH = np.radians(8.0), np.radians(0.3)  # on each side of the star; a Gaussian sigma
_CIRCULAR_KMS = 230.0
SPEEDS_KMS = (50.0, 520.0)  # across the line of sight
_RADIAL_STEP_KMS = 80.0
_RADIAL_KMS = _RADIAL_STEP_KMS * np.arange(-3, 4)
_TILTS = np.linspace(-0.2, 0.2, 11)  # rad, for the errors of the star's motion and distance
NEGLIGIBLE = 0.1  # a star whose odds cannot reach this is left out
_SUN_KPC = np.array([-SUN_DISTANCE_KPC, 0, 0]) @ TO_GALACTIC
SUN_KMS = SUN_VELOCITY_KMS @ TO_GALACTIC
# With fastmath, the first run would round otherwise than those that load it from the cache.
_compiled = njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def best_line(
    stars: np.ndarray, centre: np.ndarray, distance: float
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Its Σ ln(1 + odds), the rows near it, their odds, and (n, 7) how they miss it.

    A miss is in direction and in proper motion, and ends with the latter's variance.
    """
    away = centre[:3]
    velocity = KM_S * distance * centre[3:6] + SUN_KMS
    velocity -= _dot(velocity, away) * away
    along = velocity / np.sqrt(_dot(velocity, velocity))
    across = np.cross(away, along)
    near = _near(stars, centre, along, across, distance)
    own = stars[near]
    best, tilt, chosen = -1.0, 0.0, np.zeros((0, 7))
    for radial in _RADIAL_KMS:
        table = _against_orbit(own, centre, velocity + radial * away, along, across, distance)
        gains = _gains(table)
        if gains.max() > best:
            best, tilt, chosen = gains.max(), _TILTS[gains.argmax()], table
    residual = chosen[:, 2] - tilt * chosen[:, 1]
    odds = chosen[:, 0] * np.exp(-0.5 * (residual / WIDTH) ** 2)
    kept = odds > 0.01
    misses = np.hstack((np.outer(residual[kept], across), chosen[kept][:, 3:].copy()))
    return best, near[kept], odds[kept], misses


def recentred(centre: np.ndarray, odds: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """The centre of a line's members, whose motion is better known than one star's."""
    if not len(odds):
        return centre
    p = odds / (1 + odds)
    precision = p / misses[:, 6]
    step = np.r_[p @ misses[:, :3] / p.sum(), precision @ misses[:, 3:6] / precision.sum()]
    return np.r_[centre[:6] + step, min(1 / precision.sum(), centre[6])]


@_compiled
def _near(
    stars: np.ndarray, centre: np.ndarray, along: np.ndarray, across: np.ndarray, distance: float
) -> np.ndarray:
    near, slack = np.zeros(len(stars), np.bool_), 1.5 * _RADIAL_STEP_KMS / (KM_S * distance)
    for i in range(len(stars)):
        change = 0.0
        for j in range(3, 6):
            change += (stars[i, j] - centre[j]) ** 2
        if change < 12 * (stars[i, 6] + centre[6]) + slack**2:
            x, y = abs(_dot(stars[i], along)), abs(_dot(stars[i], across))
            near[i] = x < _REACH and y < 1.5 * _TILTS[-1] * x + 3 * WIDTH
    return np.flatnonzero(near)


@_compiled
def _against_orbit(
    stars: np.ndarray,
    centre: np.ndarray,
    velocity: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    distance: float,
) -> np.ndarray:
    """(n, 7): odds if on its path; angles along and from that; the motion's miss and variance."""
    place = _SUN_KPC + distance * centre[:3]
    pull = -(_CIRCULAR_KMS**2) * place / _dot(place, place)
    speed, radial = max(_dot(velocity, along), SPEEDS_KMS[0]), _dot(velocity, centre)
    table, moving = np.empty((len(stars), 7)), np.empty(3)
    for k in range(len(stars)):
        star, x = stars[k], _dot(stars[k], along)
        time = x * distance / max(speed - x * radial, speed / 2)
        there = max(distance + radial * time, distance / 2)
        for j in range(3):
            moving[j] = velocity[j] + pull[j] * time - SUN_KMS[j]
        receding, squares = _dot(star, moving), 0.0
        for j in range(3):
            table[k, 3 + j] = star[3 + j] - (moving[j] - receding * star[j]) / (KM_S * there)
            squares += table[k, 3 + j] ** 2
        variance = star[6] + centre[6] + (_RADIAL_STEP_KMS * x / (KM_S * distance)) ** 2 / 4
        table[k, 0] = star[7] / variance * np.exp(-0.5 * squares / variance)
        table[k, 1], table[k, 6] = x, variance
        table[k, 2] = _dot(star, across) - _dot(pull, across) * time**2 / (2 * there)
    return table


@_compiled
def _gains(table: np.ndarray) -> np.ndarray:
    """Σ ln(1 + odds) for each of the tilts."""
    gains = np.zeros(len(_TILTS))
    for k in range(len(table)):
        if table[k, 0] > NEGLIGIBLE / 3:
            for j in range(len(_TILTS)):
                chi2 = ((table[k, 2] - _TILTS[j] * table[k, 1]) / WIDTH) ** 2
                if chi2 < 9:
                    gains[j] += np.log1p(table[k, 0] * np.exp(-0.5 * chi2))
    return gains


@_compiled
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Of their first three values."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
