"""Fit an orbit to a stream's outline, and to any velocities along it.

The values fitted are the orbit's phi2, ln distance, pm1, pm2 and radial velocity in the middle of
the track, and how fast the members move across it, since a stream is not quite an orbit.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from vmduck.dynamics.distances import combined, motion_parallax, sideways
from vmduck.dynamics.frames import (
    KM_S,
    KPC_MYR,
    LN_DISTANCE,
    PHI1,
    RV,
    sun_velocity,
    to_sightings,
    to_states,
)
from vmduck.dynamics.galaxy import Galaxy
from vmduck.dynamics.galaxy import galaxy as named_galaxy
from vmduck.dynamics.members import Outline
from vmduck.geometry import GreatCircle

_STEPS = np.array([1e-3, 1e-4, 1e-4, 1e-4, 1e-2, 1e-2])  # of the values, for slopes
_LIMITS = np.array(
    [[-80, np.log(0.3), -300, -300, -800, -300], [80, np.log(200), 300, 300, 800, 300]]
)
_DISTANCES = (2.0, 4.5, 9.0, 16.0, 30.0, 50.0)  # kpc, to start from
# What a stream may depart from an orbit by, at each point.
_ASTRAY, _WIDTHS = 0.06, 0.25  # deg, and a share of its width
_PM_FLOOR, _STIRRED, _RV_FLOOR = 0.03, 3.0, 6.0  # mas/yr, km/s and km/s
_HALO_SPEED = 150.0  # km/s on each axis: a prior
_RIVAL = 8.0  # a further solution is kept if its chi² is higher by less


@dataclass(frozen=True)
class Velocities:
    """Measured ones of stars that are taken to be members, in km/s."""

    phi1: np.ndarray = field(default_factory=lambda: np.zeros(0))
    rv: np.ndarray = field(default_factory=lambda: np.zeros(0))
    error: np.ndarray = field(default_factory=lambda: np.zeros(0))


NO_VELOCITIES = Velocities()


@dataclass(frozen=True)
class Solution:
    values: np.ndarray  # (6,)
    covariance: np.ndarray
    chi2: float  # with the priors
    misfit: float  # chi² for each degree of freedom

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())


def states_of(track: Outline, values: np.ndarray) -> np.ndarray:
    """(n, 6) Galactic states in the middle, from values (n, 6)."""
    return _states(track.frame, track.middle, values)


def _states(frame: GreatCircle, middle: float, values: np.ndarray) -> np.ndarray:
    return to_states(frame, np.column_stack([np.full(len(values), middle), values[:, :5]]))


def along_track(track: Outline, galaxy: Galaxy, values: np.ndarray, phi1: np.ndarray) -> np.ndarray:
    """(n, len(phi1), 6) sightings. Beyond where an orbit turns back, its last sighting holds."""
    return _along(track.frame, track.middle, galaxy, values, phi1)


def sightings_in(
    potential: str, frame: GreatCircle, values: np.ndarray, phi1: np.ndarray
) -> np.ndarray:
    """The same in a named potential, for values that are given at phi1 = 0."""
    return _along(frame, 0.0, named_galaxy(potential), values, phi1)


def _along(
    frame: GreatCircle, middle: float, galaxy: Galaxy, values: np.ndarray, phi1: np.ndarray
) -> np.ndarray:
    states, reach = _states(frame, middle, values), np.abs(phi1 - middle).max() + 1
    distance, sun = (
        np.exp(values[0, 1]),
        sun_velocity(frame, np.array(middle), values[0, 0]),
    )
    speed = max(abs(KM_S * distance * values[0, 2] + sun[1]), 40)
    myr = min(np.radians(reach) * distance / (speed * KPC_MYR) * (1.6 + reach / 25), 1500)
    steps = int(np.clip(1.5 * reach, 24, 120))
    paths = to_sightings(frame, galaxy.paths(states, myr, steps))
    found = np.empty((len(values), len(phi1), 6))
    for path, own in zip(paths, found, strict=True):
        path[:, PHI1] = np.unwrap(path[:, PHI1], period=360)
        path[:, PHI1] += middle - path[steps, PHI1]
        path = path if path[steps + 1, PHI1] > path[steps, PHI1] else path[::-1]
        back = np.flatnonzero(np.diff(path[:, PHI1]) <= 0)
        path = path[
            back[back < steps].max(initial=-1) + 1 : back[back >= steps].min(initial=2 * steps) + 1
        ]
        own[:] = np.transpose([np.interp(phi1, path[:, PHI1], column) for column in path.T])
    return found


def solutions(
    track: Outline, galaxy: Galaxy, velocities: Velocities = NO_VELOCITIES
) -> list[Solution]:
    """The best orbit, and any other that fits nearly as well."""
    found = sorted(
        (
            refit(track, galaxy, start, velocities, rounds=14)
            for start in _starts(track, velocities)
        ),
        key=lambda one: one.chi2,
    )
    best, distinct = None, list[Solution]()
    for one in found:
        if best and one.chi2 > best.chi2 + 2 * _RIVAL * max(best.misfit, 1):
            break
        if not any(_alike(one, other) for other in distinct):
            distinct.append(refit(track, galaxy, one.values, velocities))
            best = min(distinct, key=lambda one: one.chi2)
    first, *others = sorted(distinct, key=lambda one: one.chi2)
    near = [one for one in others if one.chi2 < first.chi2 + _RIVAL * max(first.misfit, 1)]
    return [first, *[one for one in near if not _alike(one, first)][:1]]


def refit(
    track: Outline, galaxy: Galaxy, start: np.ndarray, velocities: Velocities, rounds: int = 40
) -> Solution:
    """The nearest best fit. A point that is far off counts for less than its square."""
    slopes = {}

    def misses(values: np.ndarray) -> np.ndarray:
        found = _misses(track, galaxy, np.vstack([values, values + np.diag(_STEPS)]), velocities)
        found = np.sign(found) * np.sqrt(8 * (np.sqrt(1 + found**2 / 4) - 1))
        slopes[values.tobytes()] = (found[1:] - found[0]).T / _STEPS
        return found[0]

    fit = least_squares(
        misses,
        np.clip(start, *_LIMITS * 0.999),
        lambda values: slopes[values.tobytes()],
        _LIMITS,
        x_scale=[0.3, 0.2, 0.3, 0.3, 60, 20],
        max_nfev=rounds,
        ftol=1e-4,
    )
    informed = 3 * len(track.phi1) + np.count_nonzero(track.parallax[1] < 1) + len(velocities.rv)
    misfit = 2 * fit.cost / max(informed - 3, 1)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True) * max(misfit, 1)
    return Solution(fit.x, covariance, 2 * fit.cost, misfit)


def _misses(
    track: Outline, galaxy: Galaxy, values: np.ndarray, velocities: Velocities
) -> np.ndarray:
    """(n, any) in units of their errors."""
    n, distance = len(track.phi1), np.exp(values[:, 1:2])
    found = along_track(track, galaxy, values, np.r_[track.phi1, velocities.phi1])
    phi1, phi2, ln_distance, pm1, pm2, _ = np.moveaxis(found[:, :n], -1, 0)
    unit = np.exp(-ln_distance) / KM_S  # mas/yr for each km/s
    floor = np.hypot(_PM_FLOOR, _STIRRED * unit)
    misses = [
        (phi1 - track.phi1) / 0.5,
        (phi2 - track.phi2[0]) / np.hypot(track.phi2[1], _ASTRAY + _WIDTHS * track.width),
        (pm1 - track.pm1[0]) / np.hypot(track.pm1[1], floor),
        (pm2 + values[:, 5:] * unit - track.pm2[0]) / np.hypot(track.pm2[1], floor),
        track.parallax_misses(np.exp(-ln_distance)),
        (found[:, n:, RV] - velocities.rv) / np.hypot(velocities.error, _RV_FLOOR),
        values[:, 5:] / sideways(distance, track.width),
        states_of(track, values)[:, 3:] / _HALO_SPEED,
        np.log(distance / 12) / 1.2,
    ]
    if np.isfinite(track.gradient).all():
        modulus = 5 / np.log(10) * found[:, :n, LN_DISTANCE]
        gradient = (modulus[:, -1:] - modulus[:, :1]) / np.ptp(track.phi1)
        misses.append((gradient - track.gradient[0]) / np.hypot(1.5 * track.gradient[1], 0.003))
    return np.hstack(misses)


def _starts(track: Outline, velocities: Velocities) -> list[np.ndarray]:
    phi2, pm1, pm2 = (
        np.interp(track.middle, track.phi1, v[0]) for v in (track.phi2, track.pm1, track.pm2)
    )
    (parallax, error), free = (
        track.mean_parallax(),
        combined(track.mean_parallax(), motion_parallax(track)),
    )
    likeliest = 1 / np.clip(free[0], 0.02, 2)
    allowed = [d for d in _DISTANCES if abs(1 / d - parallax) < 3 * error + 0.1 / d]
    distances = [likeliest, *(d for d in allowed if abs(np.log(d / likeliest)) > 0.3)]
    rest = -sun_velocity(track.frame, np.array(track.middle), phi2)[0]
    speeds = rest + np.array([-140, 140])
    if len(velocities.rv):
        speeds = np.median(velocities.rv[np.argsort(np.abs(velocities.phi1 - track.middle))[:5]])[
            None
        ]
    return [np.array([phi2, np.log(d), pm1, pm2, rv, 0]) for d in distances for rv in speeds]


def _alike(a: Solution, b: Solution) -> bool:
    """In distance and radial velocity."""
    gaps = np.abs(a.values - b.values)[[1, 4]]
    return bool((gaps < np.maximum(2 * np.minimum(a.errors, b.errors)[[1, 4]], [0.1, 25])).all())
