"""Hide the edges of the data from the flows.

A flow is wrong at a hard edge, and the two flows of a window are wrong there in different ways, so
the best scores would trace the edge. The part of the disc that has no stars is therefore filled
with copies of real ones, at random places. They are trained on, and never scored.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmduck.scoring.inputs import TrainingStars

_LEAST_COVERED = 0.1  # of the disc. With less there is no line search, and copies would swamp it.
_PROBES = 100_000
_DONORS = 4  # a copy is of the nearest of these random stars, so that gradients go on over the edge


def padded(
    stars: TrainingStars, coverage: Callable[[np.ndarray, np.ndarray], np.ndarray], radius: float
) -> TrainingStars:
    """The same stars first, and then their copies. `coverage(phi, lam)` is from 0 to 1."""
    rng, n = np.random.default_rng(0), len(stars.pm)
    share = coverage(*_in_disc(rng, _PROBES, radius).T).mean()
    if not _LEAST_COVERED < share < 1:
        return stars
    places = _in_disc(rng, int(n / share), radius)
    places = places[rng.random(len(places)) > coverage(*places.T)]
    donors = rng.integers(n, size=(len(places), _DONORS))
    distances = np.linalg.norm(stars.position[donors] - places[:, None], axis=2)
    rows = np.r_[np.arange(n), donors[np.arange(len(places)), distances.argmin(axis=1)]]
    return replace(
        stars,
        position=np.vstack([stars.position, places]),
        pm=stars.pm[rows],
        photometry=stars.photometry[rows],
        searchable=np.r_[stars.searchable, np.zeros(len(places), dtype=bool)],
        radius=max(stars.radius, radius),
        n_copies=len(places),
    )


def _in_disc(rng: np.random.Generator, n: int, radius: float) -> np.ndarray:
    r, angle = radius * np.sqrt(rng.random(n)), 2 * np.pi * rng.random(n)
    return np.column_stack([r * np.cos(angle), r * np.sin(angle)])
