"""Directions on the sky and the Galactocentric frame. Vectors are (3,) or (3, n), in kpc and km/s.

The Sun is that of astropy's Galactocentric frame, parameter set v4.0.
"""

import numpy as np
from numpy.typing import ArrayLike

from vmduck.geometry import TO_GALACTIC, unit_vectors

KM_S = 4.740470  # km/s for 1 mas/yr at 1 kpc
SUN_DISTANCE = 8.122  # GRAVITY Collaboration 2018
SUN_HEIGHT = 0.0208  # Bennett & Bovy 2019
SUN_VELOCITY = np.array([12.9, 245.6, 7.78])  # Drimmel & Poggio 2018

_SIN = SUN_HEIGHT / SUN_DISTANCE
_COS = np.sqrt(1 - _SIN**2)
SUN_POSITION = np.array([-SUN_DISTANCE * _COS, 0.0, SUN_HEIGHT])

# From ICRS to Galactic, then tilted for the Sun's height.
TO_GALAXY = np.array([[_COS, 0, _SIN], [0, 1, 0], [-_SIN, 0, _COS]]) @ TO_GALACTIC


def east_north(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors of growing longitude and latitude."""
    x, y, z = direction
    cos = np.hypot(x, y)
    return np.array([-y / cos, x / cos, 0 * z]), np.array([-z * x / cos, -z * y / cos, cos])


def local_axes(ra: float, dec: float, angle: float = 90.0) -> np.ndarray:
    """Rows: towards (ra, dec), along `angle` (degrees east of north), and across. Right-handed."""
    middle = unit_vectors(ra, dec)
    east, north = east_north(middle)
    along = np.sin(np.radians(angle)) * east + np.cos(np.radians(angle)) * north
    return np.array([middle, along, np.cross(middle, along)])


def offset(ra: float, dec: float, separation: ArrayLike, angle: ArrayLike) -> np.ndarray:
    """The directions `separation` degrees from (ra, dec), at `angle` degrees east of north."""
    r, a = np.radians(separation), np.radians(angle)
    return local_axes(ra, dec).T @ [np.cos(r), np.sin(r) * np.sin(a), np.sin(r) * np.cos(a)]


def position(direction: np.ndarray, distance: np.ndarray | float) -> np.ndarray:
    """The Galactocentric position of a point seen along an ICRS direction."""
    return ((TO_GALAXY @ direction * distance).T + SUN_POSITION).T


def tangent_components(direction: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The east and north components of a vector: (2,) or (2, n)."""
    return np.array([(axis * vector).sum(axis=0) for axis in east_north(direction)])


def proper_motion(
    direction: np.ndarray, distance: np.ndarray | float, velocity: np.ndarray
) -> np.ndarray:
    """(pmra, pmdec) in mas/yr of a Galactocentric velocity, seen from the moving Sun."""
    relative = TO_GALAXY.T @ (velocity.T - SUN_VELOCITY).T
    return tangent_components(direction, relative) / KM_S / distance
