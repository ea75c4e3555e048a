"""Simulated debris of clusters, from galpy's particle spray (Fardal et al. 2015), as Gaia sees it.

The potential is that of Irrgang et al. 2013, model I, which no fit here uses, even for its errors.
"""

import numpy as np

from vmduck.dynamics.frames import ICRS, KPC_MYR, to_sightings, to_states
from vmduck.dynamics.galaxy import galaxy
from vmduck.dynamics.library import galpy
from vmduck.dynamics.members import Members
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors

N_STARS, WITHIN = 150, 25.0  # deg from the cluster


def sprayed(seed, n):
    """The members, true distances and velocities of `n` streams at |b| > 25° and 3 to 30 kpc."""
    rng, truth = np.random.default_rng(seed), galaxy("Irrgang13I")
    np.random.seed(seed)  # noqa: NPY002  # galpy draws from it
    while n:
        latitude = np.degrees(np.arcsin(rng.uniform(0.42, 1))) * rng.choice([-1, 1])
        place = to_radec(unit_vectors(rng.uniform(0, 360), latitude) @ TO_GALACTIC)
        state = to_states(ICRS, np.array([*place, rng.uniform(*np.log([3, 30])), 0, 0, 0]))
        state[3:] = rng.normal(0, 140, 3)
        radius = np.linalg.norm(truth.paths(state[None], 2000, 1000, fine=True)[0, :, :3], axis=1)
        if radius.min() < 4 or radius.max() > 60:
            continue
        seen = to_sightings(ICRS, released(state, truth))
        seen = seen[unit_vectors(*seen.T[:2]) @ unit_vectors(*place) > np.cos(np.radians(WITHIN))]
        seen[:, 0] %= 360
        if len(seen) >= 40:
            n -= 1
            yield observed(seen[:N_STARS], rng), np.exp(seen[:N_STARS, 2]), seen[:N_STARS, 5]


def released(state, truth):
    """(n, 6) the states today of stars that left a cluster of 20,000 suns over 2.5 Gyr."""
    x, y, z, vx, vy, vz = state / np.repeat([truth.ro, truth.vo], 3)
    r, stars = np.hypot(x, y), []
    start = [r, (x * vx + y * vy) / r, (x * vy - y * vx) / r, z, vz, np.arctan2(y, x)]
    for leading in (True, False):
        spray = galpy("df").fardal15spraydf(
            2e4 * 4.30092e-6 / (truth.ro * truth.vo**2),
            progenitor=galpy("orbit").Orbit(start),
            pot=truth.potential,
            tdisrupt=2500 * KPC_MYR * truth.vo / truth.ro,
            tail="leading" if leading else "trailing",
        )
        orbits, ages = spray.sample(N_STARS // 2, returndt=True, integrate=False)
        stars.append(np.column_stack([orbits.vxvv, ages]))
    r, vr, vt, z, vz, phi, ages = np.vstack(stars).T
    cos, sin = np.cos(phi), np.sin(phi)
    found = np.column_stack([r * cos, r * sin, z, vr * cos - vt * sin, vr * sin + vt * cos, vz])
    found, myr = found * np.repeat([truth.ro, truth.vo], 3), ages * truth.ro / (KPC_MYR * truth.vo)
    ends = (truth.paths(s[None], t, 1, fine=True)[0, -1] for s, t in zip(found, myr, strict=True))
    return np.array(list(ends))


def observed(seen, rng):
    """With DR3's errors at magnitudes like known members', and a zero point 0.01 mas off."""
    n = len(seen)
    g, blank = 20.2 - rng.exponential(1.4, n) % 6, np.full(n, np.nan)
    errors = np.interp(g, [15, 17, 18, 19, 20, 20.5], [0.025, 0.07, 0.12, 0.23, 0.5, 0.8])
    parallax = rng.normal(np.exp(-seen[:, 2]) + rng.normal(0, 0.01), errors)
    pm = rng.normal(seen[:, 3:5], errors[:, None])
    return Members(*seen.T[:2], pm, errors, parallax, errors, g, blank, np.ones(n))
