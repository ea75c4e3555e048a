"""The true stars and quasars of one HEALPix tile.

Stars are drawn by thinning a Poisson process (Lewis & Shedler 1979). Each shell of distance
proposes stars at an upper bound of its density, and a star stays with probability density / bound.
The result follows the continuous density exactly, so neither tiles nor shells leave an edge.
"""

from typing import NamedTuple

import healpy as hp
import numpy as np

from vmduck.mock import catalog, frames
from vmduck.mock.errors import FAINTEST
from vmduck.mock.galaxy import BLUE_HALO, COMPONENTS, Disc, Halo

SHELLS = np.geomspace(0.01, 150, 241)  # kpc
TILE_AREA = hp.nside2pixarea(catalog.TILE_NSIDE)  # steradians
QUASAR_DENSITY = 130.0  # per square degree down to FAINTEST, compact galaxies included
QUASAR_SLOPE = 0.55  # dex per magnitude
QUASAR_DISTANCE = 1e6  # kpc: far enough to show no parallax


class Sources(NamedTuple):
    """True values before dust. The last axis counts the sources."""

    direction: np.ndarray  # (3, n) ICRS
    distance: np.ndarray  # kpc
    pm: np.ndarray  # (2, n)
    g: np.ndarray
    bp_rp: np.ndarray


def distance_modulus(distance: np.ndarray) -> np.ndarray:
    return 5 * np.log10(distance) + 10


def draw_tile(rng: np.random.Generator, tile: int, density: float, blue: bool = False) -> Sources:
    parts = [_stars(rng, tile, component, density) for component in COMPONENTS]
    parts.append(_quasars(rng, tile, density))
    if blue:
        parts.append(_stars(rng, tile, BLUE_HALO, density))
    return Sources(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def proposals(tile: int) -> float:
    """How many stars a tile proposes at density 1, which sets the memory it needs."""
    return sum(float(_shells(tile, component)[2].sum()) for component in COMPONENTS)


def density_bound(tile: int, component: Disc | Halo) -> np.ndarray:
    """For each shell, the density at the least radius and height that the tile can reach."""
    near, far = SHELLS[:-1], SHELLS[1:]
    centre = catalog.tile_centre(tile)
    x, y, _ = frames.position(centre[:, None], (near + far) / 2)
    radius = np.hypot(x, y) - far * catalog.TILE_RADIUS - (far - near) / 2
    latitude = np.arcsin(frames.TO_GALAXY[2] @ centre)
    slopes = np.sin(np.clip(latitude + catalog.TILE_RADIUS * np.r_[-1, 1], -np.pi / 2, np.pi / 2))
    z = frames.SUN_HEIGHT + np.array([slope * d for slope in slopes for d in (near, far)])
    height = np.maximum(z.min(axis=0), -z.max(axis=0))
    return component.density(np.maximum(radius, 0), np.maximum(height, 0))


def _shells(tile: int, component: Disc | Halo) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each shell: the density bound, the visible luminosity function, the mean proposals."""
    bound = density_bound(tile, component)
    reach = component.population.brighter_than(FAINTEST - distance_modulus(SHELLS[:-1]))
    return bound, reach, bound * reach * TILE_AREA * np.diff(SHELLS**3) / 3


def directions_in(rng: np.random.Generator, tile: int, n: int) -> np.ndarray:
    fine = tile * catalog.FINE_PER_TILE + rng.integers(catalog.FINE_PER_TILE, size=n)
    return np.array(hp.pix2vec(catalog.FINE_NSIDE, fine, nest=True))


def _stars(rng: np.random.Generator, tile: int, component: Disc | Halo, density: float) -> Sources:
    bound, reach, mean = _shells(tile, component)
    shell = np.repeat(np.arange(len(mean)), rng.poisson(density * mean))
    n = len(shell)
    direction = directions_in(rng, tile, n)
    distance = np.cbrt((SHELLS**3)[shell] + np.diff(SHELLS**3)[shell] * rng.random(n))
    x, y, z = position = frames.position(direction, distance)
    kept = rng.random(n) * bound[shell] < component.density(np.sqrt(x**2 + y**2), np.abs(z))

    direction, distance = direction[:, kept], distance[kept]
    absolute, colour = component.population.draw(rng, reach[shell[kept]])
    colour += rng.normal(0, component.colour_scatter, len(colour))
    pm = frames.proper_motion(direction, distance, component.velocities(rng, position[:, kept]))
    return Sources(direction, distance, pm, absolute + distance_modulus(distance), colour)


def _quasars(rng: np.random.Generator, tile: int, density: float) -> Sources:
    n = rng.poisson(density * QUASAR_DENSITY * TILE_AREA * np.degrees(1) ** 2)
    g = FAINTEST - rng.exponential(1 / (QUASAR_SLOPE * np.log(10)), n)
    distance = np.full(n, QUASAR_DISTANCE)
    return Sources(
        directions_in(rng, tile, n), distance, np.zeros((2, n)), g, rng.normal(0.62, 0.2, n)
    )
