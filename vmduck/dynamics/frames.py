"""Between what is seen from the Sun in a stream's frame, and places in the Galaxy.

A state is (x, y, z, vx, vy, vz) in kpc and km/s, on astropy's Galactocentric axes. A sighting is
(phi1, phi2, ln distance, pm1, pm2, radial velocity), in degrees, kpc, mas/yr and km/s.
"""

import numpy as np

from vmduck.geometry import (
    KM_S,
    SUN_DISTANCE_KPC,
    SUN_VELOCITY_KMS,
    TO_GALACTIC,
    GreatCircle,
    to_angles,
    unit_vectors,
)

KPC_MYR = 1.022712e-3  # at 1 km/s
PHI1, PHI2, LN_DISTANCE, PM1, PM2, RV = range(6)
ICRS = GreatCircle((0.0, 0.0), (0.0, 90.0))

_SUN_HEIGHT = 0.0208  # Bennett & Bovy 2019
_TILT = np.arcsin(_SUN_HEIGHT / SUN_DISTANCE_KPC)
_LEVEL = np.array(
    [[np.cos(_TILT), 0, np.sin(_TILT)], [0, 1, 0], [-np.sin(_TILT), 0, np.cos(_TILT)]]
)
SUN = np.array([-SUN_DISTANCE_KPC * np.cos(_TILT), 0, _SUN_HEIGHT, *SUN_VELOCITY_KMS])


def to_states(frame: GreatCircle, sightings: np.ndarray) -> np.ndarray:
    """(..., 6) from (..., 6)."""
    away, along, across = _axes(frame, sightings[..., PHI1], sightings[..., PHI2])
    _, _, ln_distance, pm1, pm2, rv = np.moveaxis(sightings[..., None], -2, 0)
    distance = np.exp(ln_distance)
    velocity = rv * away + KM_S * distance * (pm1 * along + pm2 * across)
    return np.concatenate([distance * away, velocity], axis=-1) + SUN


def to_sightings(frame: GreatCircle, states: np.ndarray) -> np.ndarray:
    place, velocity = np.split(states - SUN, 2, axis=-1)
    distance, angles = np.linalg.norm(place, axis=-1), to_angles(place @ _rotation(frame))
    rv, along, across = ((axis * velocity).sum(axis=-1) for axis in _axes(frame, *angles))
    motion = along / (KM_S * distance), across / (KM_S * distance)
    return np.stack([*angles, np.log(distance), *motion, rv], axis=-1)


def sun_velocity(frame: GreatCircle, phi1: np.ndarray, phi2: np.ndarray) -> np.ndarray:
    """(3, ...) the Sun's velocity towards each point, along phi1 there, and along phi2."""
    return np.array(_axes(frame, phi1, phi2)) @ SUN[3:]


def _rotation(frame: GreatCircle) -> np.ndarray:
    """From the frame's vectors to the Galaxy's."""
    return _LEVEL @ TO_GALACTIC @ frame.matrix.T


def _axes(frame: GreatCircle, phi1: np.ndarray, phi2: np.ndarray) -> list[np.ndarray]:
    own = unit_vectors(phi1, phi2), unit_vectors(phi1 + 90, 0 * phi2), unit_vectors(phi1, phi2 + 90)
    return [axis @ _rotation(frame).T for axis in own]
