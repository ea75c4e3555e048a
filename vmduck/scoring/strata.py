"""A background with separate flows for the stars that may be distant, and those that cannot be.

Among bright stars, the halo's giants are a sharp ridge in parallax, colour and motion beside the
far commoner dwarfs. One small flow blurs that ridge, and a slow stream's fit then takes it up.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from vmduck.scoring.background import fit_background
from vmduck.scoring.thinning import training_chance

_DISTANT, _DEPTH, _SIGMAS = 0.06, 0.04, 2.2  # mas, mas; a star further above that is near
_FEWEST = 2000  # field stars in each stratum, or they stay together
_LEAST_EFFORT = 1 / 6


@dataclass(frozen=True)
class Sample:
    position: np.ndarray  # (n, 2) deg
    pm: np.ndarray  # (n, 2) mas/yr
    traits: np.ndarray  # (n, 3) G, colour and parallax. One that any star lacks is not used.
    parallax_variance: np.ndarray
    errors: np.ndarray  # (n,) of the proper motion; all 0 if unknown
    conditions: np.ndarray  # (n, any), as `fit_background` takes them

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(*(getattr(self, f.name)[rows] for f in fields(self)))


def stratified_densities(
    stars: Sample,
    field: np.ndarray,
    share: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    *,
    n_trained: Callable[[int], float],
    threads: int,
    members: np.ndarray | None = None,
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """(2, n): p(proper motion | all else) and p(traits | position), learned from the `field`.

    `share(weights)` is their local mean over the field, at every star. `n_trained` says how many
    of a stratum's stars to train on. Rows that are not `wanted` may be NaN. If `members` has each
    star's share of a stream, a stratum with little of that stream is trained less.
    """
    used = ~np.isnan(stars.traits).any(axis=0)
    near, traits, jacobian = _strata(stars, field) if used[2] else _one_stratum(stars)
    densities = np.full((2, len(field)), np.nan)
    for own in (~near, near):
        if not own.any():
            continue
        chance, n = np.zeros(len(field)), n_trained(int((field & own).sum()))
        chance[own] = training_chance(stars.traits[own], field[own], n)
        trained = field & (rng.random(len(field)) < chance)
        rows = np.flatnonzero(own if wanted is None else own & (trained | wanted))
        background = fit_background(
            stars.position[rows],
            stars.pm[rows],
            traits[rows][:, used],
            np.maximum(stars.errors[rows], 1e-4) if stars.errors.any() else None,
            trained[rows],
            seed=int(rng.integers(2**32)),
            threads=threads,
            effort=1 if members is None else np.clip(2 * members[own].sum(), _LEAST_EFFORT, 1),
            conditions=stars.conditions[rows],
        )
        scale = (share(chance) * jacobian)[rows] / chance[rows]
        densities[:, rows] = np.exp(background.log_pm), np.exp(background.log_traits) * scale
    return np.maximum(densities, 1e-12)


def _one_stratum(stars: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros(len(stars.pm), dtype=bool), stars.traits, np.ones(len(stars.pm))


def _strata(stars: Sample, field: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which stars are near; their traits, in which the border is straight; and the Jacobian."""
    parallax, unit = stars.traits[:, 2], np.sqrt(stars.parallax_variance + _DEPTH**2)
    border = _DISTANT + _SIGMAS * unit
    near = parallax > border
    near &= min((near & field).sum(), (~near & field).sum()) >= _FEWEST
    # In units of its error, a distant star's parallax has one shape at every magnitude.
    origin, unit = np.where(near, 0, _DISTANT), np.where(near, border, unit)
    return near, np.column_stack([stars.traits[:, :2], (parallax - origin) / unit]), 1 / unit
