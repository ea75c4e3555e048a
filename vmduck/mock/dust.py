"""Extinction in G: a smooth layer, and optional clouds that leave holes in the star counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vmduck.geometry import to_radec, unit_vectors
from vmduck.mock import frames
from vmduck.mock.checks import Cone

REDDENING = 0.5  # E(BP-RP) / A_G, after Andrae et al. 2018
LAYER_OPACITY = 0.45  # magnitudes per kpc in the plane
LAYER_HEIGHT = 0.125  # kpc
CLOUD_DISTANCE = 0.2  # kpc; nearer stars lie in front of the clouds
BLOB_REACH = 5.0  # sigmas beyond which a blob is exactly zero


def layer_extinction(direction: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """A_G (n,) through an exponential layer, along ICRS directions (3, n)."""
    path = LAYER_HEIGHT / np.maximum(np.abs(frames.TO_GALAXY[2] @ direction), 1e-6)
    return -LAYER_OPACITY * path * np.expm1(-distance / path)


@dataclass(frozen=True)
class Clouds:
    """Gaussian blobs, strung along random walks to make clumps and filaments."""

    centres: np.ndarray  # (k, 3) unit vectors
    sizes: np.ndarray  # (k,) sigma in radians
    depths: np.ndarray  # (k,) central A_G

    @classmethod
    def random(cls, rng: np.random.Generator, cones: Sequence[Cone], per_cone: int) -> "Clouds":
        blobs = [_cloud(rng, cone) for cone in cones for _ in range(per_cone)]
        table = np.concatenate([np.empty((0, 5)), *blobs])
        return cls(table[:, :3], table[:, 3], table[:, 4])

    def extinction(
        self, direction: np.ndarray, distance: np.ndarray, centre: np.ndarray, radius: float
    ) -> np.ndarray:
        """A_G (n,) of stars that all lie within `radius` radians of `centre`."""
        total = np.zeros(len(distance))
        near = self.centres @ centre > np.cos(radius + BLOB_REACH * self.sizes)
        for blob in np.flatnonzero(near):
            exponent = (self.centres[blob] @ direction - 1) / self.sizes[blob] ** 2
            inside = exponent > -(BLOB_REACH**2) / 2
            total[inside] += self.depths[blob] * np.exp(exponent[inside])
        return total * (distance > CLOUD_DISTANCE)


def _cloud(rng: np.random.Generator, cone: Cone) -> np.ndarray:
    """Rows of (x, y, z, size, depth) for the blobs of one cloud."""
    ra, dec, radius = cone
    middle = frames.offset(ra, dec, radius * np.sqrt(rng.random()), rng.uniform(0, 360))
    n = rng.integers(5, 25)
    size = np.exp(rng.uniform(np.log(0.12), np.log(0.7)))  # degrees
    depth = np.exp(rng.uniform(np.log(0.3), np.log(2.0)))
    wander = rng.choice([0.25, 1.5])  # radians per step: a filament or a clump
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, wander, n))
    walk = np.cumsum(size * np.array([np.cos(heading), np.sin(heading)]), axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    axes = frames.local_axes(*map(float, to_radec(middle)))
    centres = unit_vectors(*walk) @ axes
    sizes = np.radians(size) * rng.lognormal(0, 0.3, n)
    return np.c_[centres, sizes, depth / 2 * rng.lognormal(0, 0.5, n)]
