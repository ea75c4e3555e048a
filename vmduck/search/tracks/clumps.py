"""Clusters and dwarfs too faint for a mask, which show only as one spot of a fit.

Left alone, such a spot lends its evidence to any chance line through it.
"""

from typing import NamedTuple

import numpy as np

from vmduck.search.tracks.evidence import Evidence
from vmduck.search.tracks.field import PM_X, PM_Y, X, Y
from vmduck.search.tracks.model import Track, polynomial

RADIUS = 0.45  # deg
_LEAST, _LEAD = 18.0, 3.0  # its ln L, and that over the next spot's along the track
_OUTWEIGHS = 1e4  # the factor on the background within it


class Clump(NamedTuple):
    x: float
    y: float
    pm_x: float
    pm_y: float
    n_stars: float
    score: float  # twice its share of ln L


def clump_of(track: Track, evidence: Evidence, field: np.ndarray) -> Clump | None:
    likely = evidence.odds > 0.3
    if likely.sum() < 4:
        return None
    stars, odds = field[evidence.rows[likely]], evidence.odds[likely]
    order = np.argsort(u := track.frame(stars[:, X], stars[:, Y])[0], kind="stable")
    stars, odds, u = stars[order], odds[order], u[order]
    p = odds / (1 + odds)
    total = np.r_[0, np.cumsum(np.log1p(np.minimum(odds, 200)) - p)]
    ends = np.searchsorted(u, u + 2 * RADIUS)
    gains = total[ends] - total[:-1]
    best = gains.argmax()
    if gains[best] < max(_LEAST, _LEAD * gains[np.abs(u - u[best]) > 2 * RADIUS].max(initial=0)):
        return None
    own = slice(best, ends[best])
    middle = np.average(stars[own][:, [X, Y, PM_X, PM_Y]], axis=0, weights=p[own] ** 2)
    return Clump._make([*middle.tolist(), float(p[own].sum()), 2 * float(gains[best])])


def crosses(track: Track, clumps: list[Clump]) -> bool:
    u, v = track.frame(*np.reshape([clump[:2] for clump in clumps], (-1, 2)).T)
    return bool((np.abs(v - polynomial(track.path, u)) < 2 * track.width + RADIUS).any())


def background_factor(clumps: list[Clump], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    factor = np.ones(len(x))
    for clump in clumps:
        factor[(x - clump.x) ** 2 + (y - clump.y) ** 2 < RADIUS**2] = _OUTWEIGHS
    return factor
