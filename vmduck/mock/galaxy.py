"""The smooth Milky Way: two exponential discs and a flattened power-law halo.

Shapes and velocities start from Jurić et al. 2008 and Bond et al. 2010. The local densities and
the scale heights are adjusted to Gaia's counts at high latitude. Units are kpc and km/s.
"""

from dataclasses import dataclass

import numpy as np

from vmduck.mock import populations
from vmduck.mock.frames import SUN_DISTANCE

CIRCULAR_SPEED = 233.0  # the Sun's 245.6 less its peculiar 12.2 (Schönrich et al. 2010)


@dataclass(frozen=True)
class Disc:
    population: populations.Population
    colour_scatter: float  # stands for the spread of ages and metallicities
    local_density: float  # stars per kpc³ and magnitude at absolute G = 5
    scale_length: float
    scale_height: float
    dispersion: tuple[float, float, float]  # radial, azimuthal and vertical, in the plane
    heating: float  # fractional growth of the dispersion per kpc of height
    lag: float  # behind the circular speed, in the plane
    shear: float  # growth of the lag per kpc of height

    def density(self, radius: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Never rises with cylindrical radius or with height (both positive)."""
        exponent = (SUN_DISTANCE - radius) / self.scale_length - height / self.scale_height
        return self.local_density * np.exp(exponent)

    def velocities(self, rng: np.random.Generator, position: np.ndarray) -> np.ndarray:
        x, y, z = position
        radius, height = np.hypot(x, y), np.minimum(np.abs(z), 4.0)
        scale = (1 + self.heating * height) * np.exp((SUN_DISTANCE - radius) / 15)
        out, spin, up = rng.standard_normal(position.shape) * np.c_[list(self.dispersion)] * scale
        # Asymmetric drift: a longer tail of slow stars than of fast ones, with the mean kept.
        sigma = self.dispersion[1] * scale
        spin -= 0.1 * (spin**2 / sigma - sigma)
        spin += CIRCULAR_SPEED - self.lag - self.shear * height
        return np.array([(out * x + spin * y) / radius, (out * y - spin * x) / radius, up])


@dataclass(frozen=True)
class Halo:
    population: populations.Population
    colour_scatter: float
    local_density: float
    flattening: float = 0.7
    inner_slope: float = 2.3
    outer_slope: float = 4.2
    break_radius: float = 27.0  # Deason et al. 2011
    radial_dispersion: float = 141.0
    tangential_dispersion: float = 85.0

    def density(self, radius: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Never rises with cylindrical radius or with height (both positive)."""
        squared = radius**2 + (height / self.flattening) ** 2 + 1  # a core of 1 kpc
        inner = (squared / (SUN_DISTANCE**2 + 1)) ** (-self.inner_slope / 2)
        outer = 1 + (squared / self.break_radius**2) ** 2
        return self.local_density * inner * outer ** ((self.inner_slope - self.outer_slope) / 4)

    def velocities(self, rng: np.random.Generator, position: np.ndarray) -> np.ndarray:
        """No rotation, and an ellipsoid that points at the Galactic centre."""
        outward = position / np.linalg.norm(position, axis=0)
        normal = rng.standard_normal(position.shape)
        stretch = self.radial_dispersion - self.tangential_dispersion
        return self.tangential_dispersion * normal + stretch * (normal * outward).sum(0) * outward


THIN_DISC = Disc(populations.THIN_DISC, 0.06, 3.2e6, 2.6, 0.28, (33, 21, 16), 0.4, 8, 16)
THICK_DISC = Disc(populations.THICK_DISC, 0.05, 2.9e5, 2.6, 0.8, (55, 38, 36), 0.1, 25, 18)
HALO = Halo(populations.HALO, 0.05, 3.0e3)
BLUE_HALO = Halo(populations.BLUE_STRAGGLERS, 0.06, 3.0e3)
COMPONENTS = (THIN_DISC, THICK_DISC, HALO)
