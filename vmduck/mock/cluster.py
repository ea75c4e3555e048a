"""Simulated globular clusters and dwarf galaxies: Plummer spheres of old stars."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from vmduck.geometry import to_radec
from vmduck.mock import frames, galaxy
from vmduck.mock.checks import check_position, check_range
from vmduck.mock.members import DISTANCES, MAX_STARS, draw_members
from vmduck.mock.survey import Survey

TRUNCATION = 10.0  # half-light radii, which hold 99% of a Plummer sphere


@dataclass(frozen=True)
class ClusterSpec:
    name: str
    ra: float
    dec: float
    half_light_radius: float  # degrees
    distance: float  # kpc
    pm: tuple[float, float]  # pmra, pmdec in mas/yr
    n_stars: int  # observed stars brighter than G = 20.2
    dispersion: float = 5.0  # km/s on each axis
    colour_offset: float = 0.05  # added to BP-RP; this one resembles M5

    def __post_init__(self) -> None:
        owner = f"cluster {self.name!r}"
        check_position(owner, self.ra, self.dec)
        check_range(f"The half-light radius of {owner}", self.half_light_radius, 0.001, 5)
        check_range(f"The distance of {owner}", self.distance, *DISTANCES)
        check_range(f"The proper motion of {owner}", float(np.hypot(*self.pm)), 0)
        check_range(f"The number of stars of {owner}", self.n_stars, 1, MAX_STARS)
        check_range(f"The dispersion of {owner}", self.dispersion, 0)
        check_range(f"The colour offset of {owner}", self.colour_offset, -1, 1)


def make_cluster(spec: ClusterSpec, *, seed: int, release: str | Survey = "dr2") -> pa.Table:
    """The cluster's observed stars, with the archive's columns."""
    return draw_members(
        partial(place_cluster, spec),
        name=spec.name,
        n_stars=spec.n_stars,
        nearest=spec.distance,
        colour_offset=spec.colour_offset,
        seed=seed,
        release=release,
    )


def random_cluster(
    rng: np.random.Generator, ra: float, dec: float, *, within: float, name: str = "cluster"
) -> ClusterSpec:
    """A globular cluster on a halo orbit, up to `within` degrees from (ra, dec)."""
    direction = frames.offset(ra, dec, within * np.sqrt(rng.random()), rng.uniform(0, 360))
    distance = rng.uniform(6, 25)
    velocity = galaxy.HALO.velocities(rng, frames.position(direction, distance))
    pmra, pmdec = frames.proper_motion(direction, distance, velocity).tolist()
    ra, dec = map(float, to_radec(direction))
    radius = float(np.degrees(rng.uniform(0.005, 0.02) / distance))
    return ClusterSpec(name, ra, dec, radius, distance, (pmra, pmdec), int(rng.integers(300, 3000)))


def place_cluster(
    spec: ClusterSpec, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    enclosed = rng.uniform(0, TRUNCATION**2 / (1 + TRUNCATION**2), n)
    radius = spec.half_light_radius * np.sqrt(enclosed / (1 - enclosed))
    direction = frames.offset(spec.ra, spec.dec, radius, rng.uniform(0, 360, n))
    motion = np.array(spec.pm) @ frames.local_axes(spec.ra, spec.dec)[1:]
    scatter = rng.normal(0, spec.dispersion / (frames.KM_S * spec.distance), (2, n))
    pm = frames.tangent_components(direction, motion[:, None]) + scatter
    return direction, np.full(n, float(spec.distance)), pm
