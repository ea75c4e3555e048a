"""Simulated tidal debris of clusters and dwarfs, in which each star is a particle of the spray."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vmduck.dynamics.frames import ICRS, to_sightings, to_states
from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.mock import frames
from vmduck.mock.checks import Cone, check_cones, check_position, check_range
from vmduck.mock.errors import FAINTEST
from vmduck.mock.members import COLOUR_SCATTER, COUNTED_G, DISTANCES
from vmduck.mock.populations import METAL_POOR
from vmduck.mock.sampling import Sources, distance_modulus
from vmduck.mock.spray import Spray, irrgang13
from vmduck.mock.stream import ORBIT_DISPERSION, SPEEDS

COUNTED_DEG = 15.0  # from the progenitor, within which `stars_per_degree` holds
_PILOT, _MOST_PARTICLES = 300, 500_000
_PROGENITORS = 5  # a random sequence of the seed, after those of the field and the structures
_TRIED_AT_ONCE, _TRIES = 16, 100

Range = tuple[float, float]


class Family(NamedTuple):
    """What random progenitors are drawn from. The first three ranges are log-uniform."""

    distance_kpc: Range
    mass_msun: Range
    stars_per_degree: Range
    age_myr: Range
    radius_kpc: Range  # the least pericentre and the greatest apocentre
    colour_offset: Range
    colour_scatter: float


FAMILIES = {
    "cluster_debris": Family(
        (2.5, 25), (5e3, 1e5), (1, 25), (1500, 4000), (4, 60), (-0.02, 0.06), COLOUR_SCATTER
    ),
    "dwarf_debris": Family(
        (15, 45), (5e6, 1e8), (3, 30), (1000, 2500), (10, 90), (0.02, 0.08), 0.05
    ),
}


@dataclass(frozen=True)
class DebrisSpec:
    name: str
    kind: str  # in the truth: cluster_debris or dwarf_debris
    ra: float  # of the progenitor today, which itself has no stars
    dec: float
    distance: float  # kpc
    pm: tuple[float, float]  # pmra, pmdec in mas/yr
    radial_velocity_kms: float
    mass_msun: float  # sets the width and the dispersion, and not the number of stars
    age_myr: float  # since it began to lose stars
    stars_per_degree: float  # brighter than G = 20.2 before dust, near the progenitor
    colour_offset: float = 0.0  # added to BP-RP
    colour_scatter: float = COLOUR_SCATTER  # in BP-RP; it stands for a spread of metallicity

    def __post_init__(self) -> None:
        owner = f"debris {self.name!r}"
        if self.kind not in FAMILIES:
            raise VmduckError(
                f"The kind of {owner} is {self.kind!r}: give {' or '.join(FAMILIES)}."
            )
        check_position(owner, self.ra, self.dec)
        check_range(f"The distance of {owner}", self.distance, *DISTANCES)
        check_range(f"The proper motion of {owner}", float(np.hypot(*self.pm)), 0)
        check_range(f"The radial velocity of {owner}", self.radial_velocity_kms, -1000, 1000)
        speed = float(np.linalg.norm(self.state[3:]))
        check_range(f"The Galactocentric speed of {owner} in km/s", speed, 1, SPEEDS[1])
        check_range(f"The mass of {owner}", self.mass_msun, 100, 1e9)
        check_range(f"The age of {owner} in Myr", self.age_myr, 100, 10_000)
        check_range(f"The number of stars a degree of {owner}", self.stars_per_degree, 0.01, 1000)
        check_range(f"The colour offset of {owner}", self.colour_offset, -1, 1)
        check_range(f"The colour scatter of {owner}", self.colour_scatter, 0, 1)

    @property
    def state(self) -> np.ndarray:
        """(6,) the progenitor's Galactocentric position and velocity."""
        sighting = [self.ra, self.dec, np.log(self.distance), *self.pm, self.radial_velocity_kms]
        return to_states(ICRS, np.array(sighting))


def random_debris(
    cones: Sequence[Cone], *, seed: int, clusters: int = 0, dwarfs: int = 0
) -> list[DebrisSpec]:
    """Progenitors dealt to the cones in turn. Asking for more leaves the earlier ones unchanged."""
    check_cones(cones)
    check_range("The seed", seed, 0)
    specs = []
    for family, (kind, count) in enumerate(zip(FAMILIES, (clusters, dwarfs), strict=True)):
        check_range(f"The number of progenitors of {kind}", count, 0)
        for k in range(count):
            rng = np.random.default_rng([seed, _PROGENITORS, family, k])
            name = f"{kind.replace('_', '-')}-{k + 1}"
            specs.append(random_progenitor(rng, cones[k % len(cones)], kind, name))
    return specs


def random_progenitor(rng: np.random.Generator, cone: Cone, kind: str, name: str) -> DebrisSpec:
    """One that lies in the cone today, so that its debris crosses it."""
    family = FAMILIES[kind]
    ra, dec, ln_distance, pmra, pmdec, rv = to_sightings(ICRS, _halo_orbit(rng, cone, family))
    return DebrisSpec(
        name,
        kind,
        float(ra % 360),
        float(dec),
        float(np.exp(ln_distance)),
        (float(pmra), float(pmdec)),
        float(rv),
        mass_msun=float(np.exp(rng.uniform(*np.log(family.mass_msun)))),
        age_myr=rng.uniform(*family.age_myr),
        stars_per_degree=float(np.exp(rng.uniform(*np.log(family.stars_per_degree)))),
        colour_offset=rng.uniform(*family.colour_offset),
        colour_scatter=family.colour_scatter,
    )


def draw_debris(rng: np.random.Generator, spec: DebrisSpec) -> Sources:
    """The true stars of both tails, over the whole sky."""
    spray = Spray(spec.state, spec.mass_msun, spec.age_myr)
    states = spray.sample(rng, _PILOT)
    direction, distance, _ = _seen(states)
    away = _angle_from(spec, direction)
    # Richness is counted where the tails are dense, and over a tenth of the particles at least.
    tenth, most = np.quantile(away, [0.1, 0.8])
    counted_deg = np.clip(COUNTED_DEG, tenth, most)
    nearest = float(np.quantile(distance[away < counted_deg], 0.1))
    wanted = max(round(2 * counted_deg * spec.stars_per_degree), 1)

    parts, found, particles = [], 0, 0
    while True:
        stars = _stars(rng, spec, states, nearest)
        counted = (stars.g < COUNTED_G) & (_angle_from(spec, stars.direction) < counted_deg)
        kept = found + np.cumsum(counted) - counted < wanted
        parts.append([values[..., kept] for values in stars])
        found, particles = found + int(counted.sum()), particles + len(states)
        if found >= wanted:
            return Sources(*(np.concatenate(c, axis=-1) for c in zip(*parts, strict=True)))
        more = (wanted - found) * particles // max(found, 10)  # fewer tell little of the rate
        if particles + more > _MOST_PARTICLES:
            raise VmduckError(
                f"Debris {spec.name!r} needs over {_MOST_PARTICLES:,} particles: "
                "give it fewer stars a degree, a lower age or a smaller distance."
            )
        states = spray.sample(rng, min(more + _PILOT // 3, 10 * particles))


def _halo_orbit(rng: np.random.Generator, cone: Cone, family: Family) -> np.ndarray:
    (ra, dec, radius), n = cone, _TRIED_AT_ONCE
    ln_near, ln_far = np.log(family.distance_kpc)
    for _ in range(_TRIES):
        away = np.degrees(np.arccos(rng.uniform(np.cos(np.radians(0.9 * radius)), 1, n)))
        direction = frames.offset(ra, dec, away, rng.uniform(0, 360, n))
        distance = np.exp(rng.uniform(ln_near, ln_far, n))
        velocity = rng.normal(0, ORBIT_DISPERSION, (n, 3))
        states = np.c_[frames.position(direction, distance).T, velocity]
        r = np.linalg.norm(irrgang13().paths(states, 1500, 1000)[..., :3], axis=-1)
        fits = (r.min(axis=1) > family.radius_kpc[0]) & (r.max(axis=1) < family.radius_kpc[1])
        if fits.any():
            return states[fits.argmax()]
    raise VmduckError(f"No halo orbit was found near ra {ra:g}, dec {dec:g}: try another seed.")


def _stars(
    rng: np.random.Generator, spec: DebrisSpec, states: np.ndarray, nearest: float
) -> Sources:
    """One star for each particle, from those that Gaia could see at `nearest` kpc or its own."""
    direction, distance, pm = _seen(states)
    reach = METAL_POOR.brighter_than(FAINTEST - distance_modulus(np.minimum(distance, nearest)))
    absolute, colour = METAL_POOR.draw(rng, reach)
    colour += rng.normal(spec.colour_offset, spec.colour_scatter, len(colour))
    stars = Sources(direction, distance, pm, absolute + distance_modulus(distance), colour)
    return Sources(*(values[..., stars.g < FAINTEST] for values in stars))


def _seen(states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ICRS directions (3, n), distances (n,) and proper motions (2, n)."""
    ra, dec, ln_distance, pmra, pmdec, _ = to_sightings(ICRS, states).T
    return unit_vectors(ra, dec).T, np.exp(ln_distance), np.array([pmra, pmdec])


def _angle_from(spec: DebrisSpec, direction: np.ndarray) -> np.ndarray:
    return np.degrees(np.arccos(np.clip(unit_vectors(spec.ra, spec.dec) @ direction, -1, 1)))
