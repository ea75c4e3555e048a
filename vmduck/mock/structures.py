"""What a real halo holds besides thin streams: Sagittarius, an outer disc, clusters and dwarfs.

The tracks are this project's own rough readings of the literature. They give a search something
of the right size, richness and motion to be confused by, and are no models of these objects.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from vmduck.errors import VmduckError
from vmduck.geometry import TO_GALACTIC, GreatCircle, to_angles, unit_vectors
from vmduck.mock import catalog, frames, galaxy, populations
from vmduck.mock.checks import Cone
from vmduck.mock.cluster import TRUNCATION, ClusterSpec, place_cluster
from vmduck.mock.errors import FAINTEST
from vmduck.mock.sampling import TILE_AREA, Sources, directions_in, distance_modulus

# The plane of Majewski et al. 2003, from the dwarf. Longitude grows along the leading arm.
_SAGITTARIUS = GreatCircle((283.76, -30.48), (123.63, -59.58))
# Longitude, and distance in kpc, after Belokurov et al. 2014.
_LEADING = [
    (0, 26.5),
    (20, 30),
    (40, 39),
    (60, 49),
    (72, 51),
    (90, 43),
    (110, 31),
    (135, 23),
    (175, 17),
]
_TRAILING = [
    (-180, 85),
    (-165, 62),
    (-150, 46),
    (-130, 34),
    (-110, 28),
    (-85, 24),
    (-50, 24),
    (0, 26.5),
]
_ANGULAR_MOMENTUM = 5200.0  # kpc km/s
_MOST_STARS = 30_000  # of a satellite: Gaia cannot separate the stars of a richer one's core
_SATELLITE_COLUMNS = ("name", "ra", "dec", "rhalf", "distance", "M_V", "pmra", "pmdec")


@dataclass(frozen=True)
class Band:
    """Stars spread about a curve on the sky."""

    name: str
    frame: np.ndarray  # (3, 3) rotation from ICRS
    knots: Sequence[tuple[float, float]]  # longitude and distance
    latitude: Callable[[np.ndarray], np.ndarray]
    ridges: Sequence[tuple[float, float, float]]  # offset and Gaussian width in degrees, and share
    richness: float  # stars for each degree and magnitude, at absolute G = 5
    population: populations.Population
    velocities: Callable[["Band", np.ndarray, np.ndarray], np.ndarray]  # at longitudes, positions
    dispersion: float  # km/s

    def distance(self, longitude: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(*np.transpose(self.knots))(longitude)

    def draw(self, rng: np.random.Generator, tile: int, density: float) -> Sources:
        """The stars in one tile, by thinning."""
        (start, _), (end, _) = self.knots[0], self.knots[-1]
        lon, lat = to_angles(self.frame @ catalog.tile_centre(tile))
        near = any(abs(lat - self.latitude(lon) - o) < 4 * w + 4 for o, w, _ in self.ridges)
        nearest = 0.7 * float(self.distance(np.clip(lon + np.r_[-4.0, 4.0], start, end)).min())
        reach = self.population.brighter_than(FAINTEST - distance_modulus(np.r_[nearest]))[0]
        peak = sum(share / width for _, width, share in self.ridges)
        most = density * self.richness * reach * peak / np.sqrt(2 * np.pi)
        direction = directions_in(
            rng, tile, rng.poisson(near * most * TILE_AREA * np.degrees(1) ** 2)
        )
        lon, lat = to_angles((self.frame @ direction).T)
        miss = lat - self.latitude(lon)
        profile = sum(s / w * np.exp(-0.5 * ((miss - o) / w) ** 2) for o, w, s in self.ridges)
        # An arm fades out at its far end, but not where it leaves the dwarf.
        fading = np.min([np.abs(lon - tip) / 15 for tip in (start, end) if tip], axis=0)
        kept = rng.random(len(lon)) * peak < profile * np.minimum(fading, 1) * (lon > start) * (
            lon < end
        )
        direction, lon = direction[:, kept], lon[kept]
        distance = self.distance(lon) * np.exp(np.clip(rng.normal(0, 0.08, len(lon)), -0.3, 0.3))
        absolute, colour = self.population.draw(rng, np.full(len(lon), reach))
        velocity = self.velocities(self, lon, frames.position(direction, distance))
        velocity += rng.normal(0, self.dispersion, velocity.shape)
        pm = frames.proper_motion(direction, distance, velocity)
        colour += rng.normal(0, 0.05, len(lon))
        return Sources(direction, distance, pm, absolute + distance_modulus(distance), colour)


def _along_the_arm(band: Band, longitude: np.ndarray, _: np.ndarray) -> np.ndarray:
    def place(lon: np.ndarray) -> np.ndarray:
        return frames.position((unit_vectors(lon, 0) @ band.frame).T, band.distance(lon))

    # The debris is not one orbit, so its radial motion is less than the arm's slope would say.
    here = place(longitude)
    heading, outward = (
        place(longitude + 0.5) - place(longitude - 0.5),
        here / np.linalg.norm(here, axis=0),
    )
    heading -= 0.3 * (heading * outward).sum(axis=0) * outward
    return heading * _ANGULAR_MOMENTUM / np.linalg.norm(np.cross(here, heading, axis=0), axis=0)


def _circling(_: Band, __: np.ndarray, position: np.ndarray) -> np.ndarray:
    x, y, _z = position
    return (galaxy.CIRCULAR_SPEED - 15) * np.array([y, -x, 0 * x]) / np.hypot(x, y)


_ANTICENTRE = np.diag([-1.0, -1.0, 1.0]) @ TO_GALACTIC
_ARM = partial(
    Band,
    "Sagittarius",
    _SAGITTARIUS.matrix,
    latitude=np.zeros_like,
    ridges=[(0, 4.2, 0.82), (9, 2, 0.18)],
    richness=2800,
    population=populations.SAGITTARIUS,
    velocities=_along_the_arm,
    dispersion=13,
)
# Two ripples of the outer disc, each with a sharp outer edge.
_RIPPLE = partial(
    Band,
    "Monoceros",
    _ANTICENTRE,
    population=populations.THICK_DISC,
    velocities=_circling,
    dispersion=20,
)
BANDS = (
    _ARM(_LEADING),
    _ARM(_TRAILING),
    _RIPPLE(
        [(-70, 12), (0, 9.5), (70, 12)],
        lambda x: 27 - (x / 22) ** 2,
        [(0, 2, 0.25), (-5, 4, 0.75)],
        2500,
    ),
    _RIPPLE(
        [(-70, 9), (0, 7), (70, 9)], lambda x: (x / 25) ** 2 - 23, [(0, 2, 0.2), (5, 4, 0.8)], 1500
    ),
)


def read_satellites(path: str | Path) -> list[tuple[ClusterSpec, float]]:
    """Each row's Plummer sphere, and its stars for each magnitude at absolute G = 5."""
    import pandas as pd

    try:
        rows = pd.read_csv(Path(path).expanduser(), usecols=_SATELLITE_COLUMNS)
        rows = rows.astype(dict.fromkeys(_SATELLITE_COLUMNS[1:], float))
    except (OSError, ValueError) as error:
        raise VmduckError(
            f"Cannot read the satellites in {path} ({error}). Give a CSV file with the columns "
            f"{', '.join(_SATELLITE_COLUMNS)}, with rhalf in arcminutes and distance in kpc."
        ) from None
    return [
        (
            ClusterSpec(
                str(row.name),
                row.ra,
                row.dec,
                max(row.rhalf / 60, 0.001),
                row.distance,
                (row.pmra, row.pmdec),
                1,
            ),
            10 ** (-0.4 * (row.M_V - 0.2)) / populations.METAL_POOR.luminosity,
        )
        for row in rows[rows["distance"] <= 200].dropna().itertuples()
    ]


def draw_satellite(
    rng: np.random.Generator, spec: ClusterSpec, richness: float, cones: Sequence[Cone]
) -> Sources | None:
    """None if it lies outside the cones."""
    ra, dec, radius = np.transpose(cones)
    cosines = np.minimum(unit_vectors(ra, dec) @ unit_vectors(spec.ra, spec.dec), 1)
    if (np.degrees(np.arccos(cosines)) > radius + TRUNCATION * spec.half_light_radius).all():
        return None
    modulus = distance_modulus(np.r_[spec.distance])
    reach = populations.METAL_POOR.brighter_than(FAINTEST - modulus)[0]
    n = rng.poisson(min(richness * reach, _MOST_STARS))
    direction, distance, pm = place_cluster(spec, rng, n)
    absolute, colour = populations.METAL_POOR.draw(rng, np.full(n, reach))
    return Sources(
        direction,
        distance,
        pm,
        absolute + modulus,
        colour + rng.normal(spec.colour_offset, 0.02, n),
    )
