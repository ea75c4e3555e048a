"""Simulated debris of dwarfs that fell in so long ago that no stream is left of them.

Each is spread evenly over the phases of its orbits and around the Galaxy's axis. At any place its
stars are old, and move in a few cold clumps that follow orbits, but they make no line on the sky.
"""

import numpy as np

from vmduck.dynamics.frames import ICRS, SUN, to_sightings, to_states
from vmduck.geometry import unit_vectors
from vmduck.mock.errors import FAINTEST
from vmduck.mock.populations import METAL_POOR
from vmduck.mock.sampling import Sources, distance_modulus
from vmduck.mock.spray import irrgang13

DWARFS, ABSOLUTE_V = 6, (-11.0, -9.0)
_ORBITS, _MYR, _STEPS = 100, 1500, 1000
_RADII_KPC = (3.0, 35.0)
_MOST_REACH = 8.0  # of `brighter_than`, which caps the stars within about 2 kpc


def mixed_debris(rng, cones):
    """The true stars of one dwarf that lie in the cones."""
    absolute_v = rng.uniform(*ABSOLUTE_V)
    richness = 10 ** (-0.4 * (absolute_v - 0.2)) / METAL_POOR.luminosity
    states = _phases(rng, size=10 ** (-0.12 * (absolute_v + 10)))
    ra, dec, ln_distance, pmra, pmdec, _ = _seen(rng, states, int(richness * _MOST_REACH), cones).T
    distance = np.exp(ln_distance)
    reach = METAL_POOR.brighter_than(FAINTEST - distance_modulus(distance))
    kept = rng.random(len(reach)) * _MOST_REACH < reach
    absolute, colour = METAL_POOR.draw(rng, reach[kept])
    colour += rng.normal(rng.uniform(0, 0.06), 0.04, len(colour))
    direction, pm = unit_vectors(ra, dec)[kept].T, np.array([pmra, pmdec])[:, kept]
    g = absolute + distance_modulus(distance[kept])
    return Sources(direction, distance[kept], pm, g, colour)


def _phases(rng, size):
    """(n, 6) states along the orbits of its stars. A size of 1 is 0.4 kpc and 10 km/s."""
    while True:
        state = np.r_[rng.normal(0, 7, 3), rng.normal(0, 130, 3)]
        r = np.linalg.norm(irrgang13().paths(state[None], _MYR, _STEPS)[..., :3], axis=-1)
        if _RADII_KPC[0] < r.min() and r.max() < _RADII_KPC[1]:
            stars = rng.normal(state, size * np.repeat([0.4, 10], 3), (_ORBITS, 6))
            return irrgang13().paths(stars, _MYR, _STEPS).reshape(-1, 6)


def _seen(rng, states, n, cones):
    """Of `n` of the states, each turned about the Galaxy's axis, the sightings in the cones."""
    centres = to_states(ICRS, np.array([[ra, dec, 0, 0, 0, 0] for ra, dec, _ in cones])) - SUN
    limits, found = np.cos(np.radians([cone[2] for cone in cones])), []
    place, velocity = (states[:, k] + 1j * states[:, k + 1] for k in (0, 3))
    for start in range(0, n, len(states)):
        rows = rng.integers(len(states), size=min(len(states), n - start))
        turn = np.exp(2j * np.pi * rng.random(len(rows)))
        xy = place[rows] * turn
        away = np.column_stack([xy.real, xy.imag, states[rows, 2]]) - SUN[:3]
        inside = (away @ centres[:, :3].T > np.outer(np.linalg.norm(away, axis=1), limits)).any(1)
        own, v = states[rows[inside]], velocity[rows[inside]] * turn[inside]
        found.append(np.column_stack([away[inside] + SUN[:3], v.real, v.imag, own[:, 5]]))
    return to_sightings(ICRS, np.vstack(found))
