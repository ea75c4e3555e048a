"""The simulated debris of `vmduck mock --cluster-debris`, with its true distances and velocities.

It is released in a potential that no fit here uses, even for its errors.
"""

import numpy as np

from vmduck.dynamics.frames import ICRS, to_sightings
from vmduck.dynamics.members import Members
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock.debris import random_progenitor
from vmduck.mock.spray import Spray

N_STARS, WITHIN = 150, 25.0  # deg from the cluster


def sprayed(seed, n):
    """The members, true distances and velocities of `n` streams at |b| > 25°."""
    rng = np.random.default_rng(seed)
    while n:
        cap = (*to_radec(rng.choice([-1, 1]) * TO_GALACTIC[2]), 72.0)
        cluster = random_progenitor(rng, cap, "cluster_debris", "cluster")
        spray = Spray(cluster.state, cluster.mass_msun, cluster.age_myr)
        seen = to_sightings(ICRS, spray.sample(rng, N_STARS))
        cosines = unit_vectors(*seen.T[:2]) @ unit_vectors(cluster.ra, cluster.dec)
        seen = seen[cosines > np.cos(np.radians(WITHIN))]
        seen[:, 0] %= 360
        if len(seen) >= 40:
            n -= 1
            yield observed(seen, rng), np.exp(seen[:, 2]), seen[:, 5]


def observed(seen, rng):
    """With DR3's errors at magnitudes like known members', and a zero point 0.01 mas off."""
    n = len(seen)
    g, blank = 20.2 - rng.exponential(1.4, n) % 6, np.full(n, np.nan)
    errors = np.interp(g, [15, 17, 18, 19, 20, 20.5], [0.025, 0.07, 0.12, 0.23, 0.5, 0.8])
    parallax = rng.normal(np.exp(-seen[:, 2]) + rng.normal(0, 0.01), errors)
    pm = rng.normal(seen[:, 3:5], errors[:, None])
    return Members(*seen.T[:2], pm, errors, parallax, errors, g, blank, np.ones(n))
