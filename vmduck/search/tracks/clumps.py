"""Clusters and dwarfs too faint for a mask, which show only as one spot of a fit.

Left alone, such a spot lends its evidence to any chance line through it.
"""

from typing import NamedTuple

import numpy as np

from vmduck.search.tracks.evidence import Evidence
from vmduck.search.tracks.field import PM_X, PM_Y, X, Y
from vmduck.search.tracks.model import Track, polynomial

_RADII = (0.45, 1.0)  # deg, of the spots that are looked for
_OUTSKIRTS, _WIDEST = 5.5, 2.0  # a clump's radius over its stars' median miss; deg
_ROUND = 0.5  # the least spread across the track, over that along it, of a larger spot
_LEAST, _LEAD = 18.0, 3.0  # its ln L, and that over the next spot's along the track
_OUTWEIGHS = 1e4  # the factor on the background within it


class Clump(NamedTuple):
    x: float
    y: float
    pm_x: float
    pm_y: float
    n_stars: float
    score: float  # twice its share of ln L
    radius: float


def clump_of(track: Track, evidence: Evidence, field: np.ndarray) -> Clump | None:
    likely = evidence.odds > 0.3
    if likely.sum() < 4:
        return None
    stars, odds = field[evidence.rows[likely]], evidence.odds[likely]
    u, v = track.frame(stars[:, X], stars[:, Y])
    order = np.argsort(u, kind="stable")
    stars, odds, u, v = stars[order], odds[order], u[order], v[order]
    p = odds / (1 + odds)
    total = np.r_[0, np.cumsum(np.log1p(np.minimum(odds, 200)) - p)]
    for radius in _RADII:
        ends = np.searchsorted(u, u + 2 * radius)
        gains = total[ends] - total[:-1]
        best = gains.argmax()
        rival = gains[np.abs(u - u[best]) > 2 * radius].max(initial=0)
        if gains[best] < max(_LEAST, _LEAD * rival):
            continue
        own = slice(best, ends[best])
        along, across = (_median_miss(values[own], p[own] ** 2) for values in (u, v))
        if radius == _RADII[0] or across > _ROUND * along:
            middle = np.average(stars[own][:, [X, Y, PM_X, PM_Y]], axis=0, weights=p[own] ** 2)
            size = float(np.clip(_OUTSKIRTS * np.sqrt(along * across), radius, _WIDEST))
            return Clump._make(
                [*middle.tolist(), float(p[own].sum()), 2 * float(gains[best]), size]
            )
    return None


def _median_miss(values: np.ndarray, weights: np.ndarray) -> float:
    misses = np.abs(values - np.average(values, weights=weights))
    return float(np.quantile(misses, 0.5, weights=weights, method="inverted_cdf"))


def crosses(track: Track, clumps: list[Clump]) -> bool:
    u, v = track.frame(*np.reshape([clump[:2] for clump in clumps], (-1, 2)).T)
    reach = 2 * track.width + np.array([clump.radius for clump in clumps])
    return bool((np.abs(v - polynomial(track.path, u)) < reach).any())


def background_factor(clumps: list[Clump], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    factor = np.ones(len(x))
    for clump in clumps:
        factor[(x - clump.x) ** 2 + (y - clump.y) ** 2 < clump.radius**2] = _OUTWEIGHS
    return factor
