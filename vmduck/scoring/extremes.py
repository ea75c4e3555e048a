"""The two parts of a background's proper motions that flows miss: its quasars and its tails."""

import numpy as np

_TAIL = 0.01  # of the stars, spread broadly in proper motion
_SYSTEMATIC = 0.03  # mas/yr, in the motions of quasars
_CELL, _REACH = 0.6, 5  # of traits that are unit Gaussians: a cell, and the cells on each side
_PRIOR_STARS = 30  # in each cell, that are no quasars


def with_tails(
    density: np.ndarray, pm: np.ndarray, errors: np.ndarray, field: np.ndarray
) -> np.ndarray:
    """A flow is far too thin in its tails, where a stray field star would pass for a member."""
    speed2 = (pm**2).sum(axis=1)
    spread2 = np.quantile(speed2[field], 0.7) + 4 * errors**2 + 1e-6
    broad = 1 / (np.pi * spread2 * (1 + speed2 / spread2) ** 2)
    # So would one whose errors are as large as the field's spread: too few are there to learn from.
    return density + (_TAIL + (4 * errors**2 / spread2) ** 2) * broad


def with_quasars(
    density: np.ndarray, pm: np.ndarray, errors: np.ndarray, traits_z: np.ndarray, field: np.ndarray
) -> np.ndarray:
    """Mix in a source at rest, in the share that the `field` stars with like traits ask for."""
    variance = errors**2 + _SYSTEMATIC**2
    chi2 = (pm**2).sum(axis=1) / variance
    at_rest = np.exp(-0.5 * np.minimum(chi2, 100)) / (2 * np.pi * variance)
    side = 2 * _REACH + 1
    places = np.clip((traits_z / _CELL).round(), -_REACH, _REACH).astype(np.intp) + _REACH
    cell = places @ side ** np.arange(traits_z.shape[1])
    counts = np.bincount(cell, field, side ** traits_z.shape[1])
    slow = field & (chi2 < 20)
    own, ratio, share = cell[slow], at_rest[slow] / density[slow], np.full(len(counts), 0.05)
    for _ in range(20):
        odds = ratio * (share / (1 - share))[own]
        share = np.bincount(own, odds / (1 + odds), len(counts)) / (counts + _PRIOR_STARS)
    return density + share[cell] * (at_rest - density)
