"""Seeds for the tails of a masked cluster or dwarf, with its own motion and sequence."""

from dataclasses import replace

import numpy as np

from vmduck.search.tracks.pieces.field import PM_VARIANCE, PM_X, PM_Y, Visibility
from vmduck.search.tracks.pieces.locus import Locus, Start
from vmduck.search.tracks.pieces.track import Seed

_DIRECTIONS, _REACH, _WIDTH = 12, 5.0, 0.4  # over half a turn; deg on each side; deg
_FEWEST, _DISPERSION = 12, 0.15  # stars that share its motion; mas/yr


def tail_seeds(x: float, y: float, stars: np.ndarray, selection: Visibility) -> list[Seed]:
    """`stars` are a few hundred of those under its mask, as rows of a field."""
    if len(stars) < _FEWEST:
        return []
    pm, variance = stars[:, PM_X : PM_Y + 1], stars[:, PM_VARIANCE] + _DISPERSION**2
    chi2 = np.square(pm[:, None] - pm).sum(axis=-1) / variance
    own = chi2[(np.exp(-0.5 * chi2) / variance).sum(axis=1).argmax()] < 9
    if own.sum() < _FEWEST:
        return []
    pm_x, pm_y = np.average(pm[own], axis=0, weights=1 / variance[own])
    locus = first = Locus.starting(Start.MIDDLE, selection.max_g)
    locus = replace(locus, colour_variance=4 * locus.colour_variance + 0.2**2)
    for _ in range(5):
        on_curve = locus.density(stars[own], selection)[1]
        locus = locus.refitted(stars[own], selection, np.ones(own.sum()), on_curve)
    # Crowding hides a cluster's faint stars, and its tails are nearer or further than it is.
    locus = replace(locus, counts=first.counts, colour_variance=locus.colour_variance + 0.02**2)
    dispersion, seeds = 0.03 * (np.hypot(pm_x, pm_y) + 3), []
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        seeds.append(Seed(angle, v, u - _REACH, u + _REACH, _WIDTH, pm_x, pm_y, dispersion, locus))
    return seeds
