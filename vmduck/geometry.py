"""Positions and proper motions in the frame of a great circle. Angles are in degrees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from vmduck.errors import VmduckError

Pair = tuple[np.ndarray, np.ndarray]

# From ICRS (Hipparcos catalogue, vol. 1, eq. 1.5.11).
TO_GALACTIC = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [+0.4941094279, -0.4448296300, +0.7469822445],
        [-0.8676661490, -0.1980763734, +0.4559837762],
    ]
)
SUN_DISTANCE_KPC = 8.122  # GRAVITY Collaboration 2018
SUN_VELOCITY_KMS = np.array([12.9, 245.6, 7.78])  # on Galactic axes (Drimmel & Poggio 2018)
KM_S = 4.740470  # at 1 kpc and 1 mas/yr


def unit_vectors(ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
    """(..., 3) Cartesian directions."""
    lon, lat = _radians(ra, dec)
    across = np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], axis=-1)


def to_radec(vectors: ArrayLike) -> Pair:
    """Right ascension in [0, 360) and declination of (..., 3) vectors of any length."""
    lon, lat = to_angles(np.asarray(vectors, dtype=np.float64))
    return lon % 360 % 360, lat  # the first remainder rounds a tiny negative angle to 360


@dataclass(frozen=True)
class GreatCircle:
    """A right-handed frame with phi2 = 90 at `pole` and phi1 = 0 at `origin`, both (ra, dec).

    An origin off the circle only sets the zero of phi1.
    """

    origin: tuple[float, float]
    pole: tuple[float, float]

    def __post_init__(self) -> None:
        normal = np.cross(unit_vectors(*self.pole), unit_vectors(*self.origin))
        if not np.linalg.norm(normal) > 1e-9:
            raise VmduckError("A great circle needs a finite origin that is away from its poles.")

    @classmethod
    def centred_on(cls, ra: float, dec: float) -> GreatCircle:
        """The frame of a patch, with north up."""
        return cls((ra, dec), (ra, dec + 90))

    @classmethod
    def fit(cls, ra: ArrayLike, dec: ArrayLike, weights: ArrayLike | None = None) -> GreatCircle:
        """The circle that minimises the weighted sum of sin²(phi2).

        Its pole is the northern one. Its origin is halfway between the two ends of the stars with
        positive weight, opposite their widest gap.
        """
        vectors = unit_vectors(ra, dec).reshape(-1, 3)
        w = np.ones(len(vectors)) if weights is None else np.asarray(weights, dtype=np.float64)
        vectors, w = vectors[w > 0], w[w > 0]
        if len(vectors) < 2 or not (np.isfinite(vectors).all() and np.isfinite(w).all()):
            raise VmduckError("Fitting a great circle needs two or more stars, all of them finite.")
        pole, _, x = np.linalg.eigh((vectors.T * w) @ vectors)[1].T
        pole = pole if pole[2] >= 0 else -pole
        y = np.cross(pole, x)
        angle = np.sort(np.arctan2(vectors @ y, vectors @ x))
        gaps = np.diff(angle, append=angle[0] + 2 * np.pi)
        middle = angle[gaps.argmax()] + gaps.max() / 2 + np.pi
        (ra0, ra1), (dec0, dec1) = to_radec([np.cos(middle) * x + np.sin(middle) * y, pole])
        return cls((float(ra0), float(dec0)), (float(ra1), float(dec1)))

    @classmethod
    def giving(cls, ra: ArrayLike, dec: ArrayLike, phi1: ArrayLike, phi2: ArrayLike) -> GreatCircle:
        """The frame in which two or more positions have these coordinates."""
        u, _, vt = np.linalg.svd(unit_vectors(phi1, phi2).T @ unit_vectors(ra, dec))
        origin, _, pole = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
        (ra0, ra1), (dec0, dec1) = to_radec([origin, pole])
        return cls((float(ra0), float(dec0)), (float(ra1), float(dec1)))

    @cached_property
    def matrix(self) -> np.ndarray:
        """(3, 3) rotation from sky vectors to stream vectors."""
        z = unit_vectors(*self.pole)
        y = np.cross(z, unit_vectors(*self.origin))
        y /= np.linalg.norm(y)
        return np.array([np.cross(y, z), y, z])

    def to_stream(self, ra: ArrayLike, dec: ArrayLike) -> Pair:
        """(phi1, phi2), with phi1 within ±180."""
        return to_angles(unit_vectors(ra, dec) @ self.matrix.T)

    def to_sky(self, phi1: ArrayLike, phi2: ArrayLike) -> Pair:
        """(ra, dec)."""
        return to_radec(unit_vectors(phi1, phi2) @ self.matrix)

    def rotate_pm(self, ra: ArrayLike, dec: ArrayLike, pmra: ArrayLike, pmdec: ArrayLike) -> Pair:
        """(pm_phi1 cos phi2, pm_phi2) from (pm_ra cos dec, pm_dec)."""
        return _carry(self.matrix, (ra, dec), self.to_stream(ra, dec), pmra, pmdec)

    def unrotate_pm(self, phi1: ArrayLike, phi2: ArrayLike, pm1: ArrayLike, pm2: ArrayLike) -> Pair:
        """(pm_ra cos dec, pm_dec) from (pm_phi1 cos phi2, pm_phi2)."""
        return _carry(self.matrix.T, (phi1, phi2), self.to_sky(phi1, phi2), pm1, pm2)


def _radians(lon: ArrayLike, lat: ArrayLike) -> Pair:
    a, b = np.broadcast_arrays(np.asarray(lon, dtype=np.float64), np.asarray(lat, dtype=np.float64))
    return np.radians(a), np.radians(b)


def to_angles(vectors: np.ndarray) -> Pair:
    """Longitude within ±180 and latitude of (..., 3) vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _east_north(lon: ArrayLike, lat: ArrayLike) -> Pair:
    """(..., 3) the unit vectors of growing longitude and latitude."""
    a, b = _radians(lon, lat)
    east = np.stack([-np.sin(a), np.cos(a), np.zeros_like(a)], axis=-1)
    north = np.stack([-np.sin(b) * np.cos(a), -np.sin(b) * np.sin(a), np.cos(b)], axis=-1)
    return east, north


def _carry(
    rotation: np.ndarray,
    old: tuple[ArrayLike, ArrayLike],
    new: Pair,
    pm_lon: ArrayLike,
    pm_lat: ArrayLike,
) -> Pair:
    """Rotate tangent vectors at the `old` coordinates, and resolve them at the `new` ones."""
    east, north = _east_north(*old)
    motion = np.asarray(pm_lon)[..., None] * east + np.asarray(pm_lat)[..., None] * north
    motion = motion @ rotation.T
    east, north = _east_north(*new)
    return (motion * east).sum(axis=-1), (motion * north).sum(axis=-1)
