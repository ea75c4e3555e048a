"""The numbers that describe an orbit, by the names of their columns."""

from typing import Any

import numpy as np

from vmduck.dynamics.fitting import states_of
from vmduck.dynamics.frames import ICRS, LN_DISTANCE, PHI2, RV, to_sightings
from vmduck.dynamics.galaxy import galaxy
from vmduck.dynamics.orbit import Orbit

_MYR, _STEPS = 1000.0, 500  # of a stored path, each way


def described(orbit: Orbit) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
    """What has an error, and what has none."""
    (found,), (errors,), (other,) = orbit.predicted(np.array([orbit.track.middle]))
    distance, measures = np.exp(found[LN_DISTANCE]), orbit.elements()
    measures |= {
        "distance": (distance, distance * errors[LN_DISTANCE]),
        "rv": (found[RV], errors[RV]),
    }
    lz, lz_error = measures["lz"]
    return measures, {
        "is_retrograde": lz < 0 if abs(lz) > 2 * lz_error else None,
        "misfit": orbit.fits[0].misfit,
        "n_velocities": orbit.n_velocities,
        "n_solutions": len(orbit.fits),
        "other_distance": np.exp(other[LN_DISTANCE]),
        "other_rv": other[RV],
        "other_chance": orbit.rival_chance if orbit.fits[1:] else np.nan,
    }


def predictions(orbit: Orbit, phi1: np.ndarray) -> dict[str, np.ndarray]:
    return _along(orbit, phi1, "predicted")


def track_points(orbit: Orbit, phi1: np.ndarray) -> dict[str, np.ndarray]:
    return _along(orbit, phi1, "orbit") | {"point": np.arange(len(phi1))}


def sky_path(orbit: Orbit) -> dict[str, np.ndarray]:
    start = states_of(orbit.track, orbit.draws[:1])
    (path,) = galaxy(orbit.potential).paths(start, _MYR, _STEPS, fine=True)
    (x, y, z), (ra, dec) = path.T[:3], to_sightings(ICRS, path).T[:2]
    myr = np.linspace(-_MYR, _MYR, len(path))
    return {"myr": myr, "x": x, "y": y, "z": z, "orbit_ra": ra % 360, "orbit_dec": dec}


def _along(orbit: Orbit, phi1: np.ndarray, kind: str) -> dict[str, np.ndarray]:
    found, errors, other = (values.T for values in orbit.predicted(phi1))
    distance = np.exp(found[LN_DISTANCE])
    return {
        f"{kind}_phi2": found[PHI2],
        f"{kind}_distance": distance,
        f"{kind}_distance_error": distance * errors[LN_DISTANCE],
        f"{kind}_rv": found[RV],
        f"{kind}_rv_error": errors[RV],
        f"other_{kind}_rv": other[RV],
    }
