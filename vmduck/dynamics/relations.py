"""Whether one orbit, followed for a while, passes through another thing with its motion."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from vmduck.dynamics.frames import ICRS, KPC_MYR, PHI1, to_sightings, to_states
from vmduck.dynamics.galaxy import galaxy
from vmduck.dynamics.members import Outline
from vmduck.dynamics.orbit import Orbit, spread_of
from vmduck.dynamics.satellites import Satellite, satellites
from vmduck.geometry import KM_S, GreatCircle

MYR, STEPS = 200.0, 400  # that an orbit is followed for, each way
_TIMES = np.linspace(-MYR, MYR, 2 * STEPS + 1)
# Debris parts from its orbit, and the potential is not known: kpc and km/s, and for each Myr more.
_APART, _DRIFT, _FASTER, _PULL = 0.12, 6.0, 9.0, 0.12
_WORST = 2.0  # chi² for each thing compared
_VAGUEST = 4.0  # deg: an orbit that is known less well there would match too much
_BEYOND = 6.0  # deg past a track's last point


@dataclass(frozen=True)
class Mark:
    """A point of a track. Its values are phi2, ln distance, pm1, pm2, the radial velocity and the
    track's slope, with NaN for any that is unknown."""

    frame: GreatCircle
    phi1: float
    values: np.ndarray  # (6,)
    covariance: np.ndarray  # (6, 6)

    @classmethod
    def of_orbit(cls, orbit: Orbit) -> "Mark":
        """A full velocity sets the slope, so that is left out."""
        best, covariance = orbit.fits[0], np.zeros((6, 6))
        covariance[:5, :5] = best.covariance[:5, :5]
        for other in orbit.contrasts.values():
            shift = (other.values - best.values)[:5]
            covariance[:5, :5] += np.outer(shift, shift) / len(orbit.contrasts)
        covariance[0, 0] += orbit.track.width**2
        return cls(
            orbit.track.frame, orbit.track.middle, np.r_[best.values[:5], np.nan], covariance
        )

    @classmethod
    def of_track(cls, points: np.ndarray, width: float) -> "Mark":
        """From a few degrees of a known one: (n, 4) RA, Dec, pmra and pmdec."""
        frame = GreatCircle.fit(*points.T[:2])
        ra, dec, pmra, pmdec = points[np.abs(frame.to_stream(*points.T[:2])[0]).argmin()]
        (phi1, phi2), pm = frame.to_stream(ra, dec), frame.rotate_pm(ra, dec, pmra, pmdec)
        heat = 0.15 + 0.02 * np.hypot(*pm)
        errors = np.array([np.hypot(width, 0.3), 0, heat, heat, 0, 0.08])
        return cls(frame, float(phi1), np.array([phi2, np.nan, *pm, np.nan, 0]), np.diag(errors**2))


def passage(mark: Mark, paths: np.ndarray) -> tuple[float, float] | None:
    """The misfit and time in Myr of the best pass of an orbit, if it is good enough.

    `paths` (1 or 13, times, 6) are its states, and perhaps those of its other draws.
    """
    passes, known = [], np.isfinite(mark.values)
    for time, values in _crossings(mark, paths[0]):
        others = [
            min(
                _crossings(mark, path),
                key=lambda one: abs(one[0] - time),
                default=(0, np.nan * values),
            )
            for path in paths[1:]
        ]
        steps = np.reshape([other for _, other in others], (-1, 6)) - values
        distance, myr = np.exp(values[1]), abs(time)
        apart, faster = (_APART + _DRIFT * KPC_MYR * myr) / distance, _FASTER + _PULL * myr
        slack = [np.degrees(apart), apart + 0.03, *[faster / (KM_S * distance)] * 2, faster, 0.05]
        covariance = mark.covariance + np.diag(np.square(slack)) + steps.T @ steps / 2
        if np.sqrt(spread_of(np.r_[0, steps[:, 0]])) < _VAGUEST:
            miss = (values - mark.values)[known]
            chi2 = miss @ np.linalg.solve(covariance[np.ix_(known, known)], miss)
            passes.append((float(chi2 / known.sum()), time))
    return min(passes) if passes and min(passes)[0] < _WORST else None


def on_track(track: Outline, state: np.ndarray) -> float | None:
    """The misfit of an object that lies on the track itself, with its motion and parallax.

    Near its apocentre, a cluster's debris runs well off its orbit, so this asks for none.
    """
    phi1, phi2, ln_distance, pm1, pm2, _ = to_sightings(track.frame, state)
    beyond = max(track.phi1[0] - phi1, phi1 - track.phi1[-1], 0)
    if beyond > _BEYOND:
        return None
    path, along, across = (
        make_interp_spline(track.phi1, values[0], k=1)(phi1)
        for values in (track.phi2, track.pm1, track.pm2)
    )
    (parallax, doubt), own = track.mean_parallax(), np.exp(-ln_distance)
    heat = (0.1 + 0.02 * np.hypot(pm1, pm2)) * (1 + track.width + beyond / _BEYOND)
    misses = [(phi2 - path) / (0.3 + 1.5 * track.width + 0.1 * beyond), (pm1 - along) / heat]
    misses += [(pm2 - across) / heat, (own - parallax) / np.hypot(doubt, 0.25 * own)]
    misfit = float(np.mean(np.square(misses)))
    return misfit if misfit < _WORST else None


def satellites_of(
    orbit: Orbit, listed: Iterable[Satellite] = ()
) -> list[tuple[str, str, float, float]]:
    """The kind, name, misfit and time of each cluster or dwarf that may go with a stream.

    The `listed` ones join galpy's, and win over those of the same name.
    """
    mark, found, objects = Mark.of_orbit(orbit), [], satellites(listed)
    for (kind, name, _), path in zip(objects, _paths(orbit.potential, objects), strict=True):
        there = on_track(orbit.track, path[0, STEPS])
        if hit := passage(mark, path) if there is None else (there, 0.0):
            found.append((kind, name, *hit))
    return sorted(found, key=lambda one: one[2])


def _crossings(mark: Mark, path: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    seen = to_sightings(mark.frame, path)
    ahead = (seen[:, PHI1] - mark.phi1 + 180) % 360 - 180
    near = (np.abs(np.diff(ahead)) < 90) & (np.abs(seen[1:, 1] - mark.values[0]) < 25)
    for k in np.flatnonzero(((ahead[:-1] < 0) != (ahead[1:] < 0)) & near):
        change = (seen[k + 1] - seen[k]) / (ahead[k + 1] - ahead[k])
        time = _TIMES[k] - ahead[k] * (_TIMES[1] - _TIMES[0]) / (ahead[k + 1] - ahead[k])
        yield float(time), np.r_[(seen[k] - ahead[k] * change)[1:], change[1]]


@lru_cache(maxsize=4)
def _paths(potential: str, objects: tuple[Satellite, ...]) -> np.ndarray:
    """(objects, 1, times, 6)."""
    sightings = np.array([own.sighting for own in objects])
    sightings[:, 2] = np.log(sightings[:, 2])
    return galaxy(potential).paths(to_states(ICRS, sightings), MYR, STEPS, fine=True)[:, None]
