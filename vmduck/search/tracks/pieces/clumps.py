"""Clusters and dwarfs too faint for a mask, which show only as one spot of a fit.

Left alone, such a spot lends its evidence to any chance line through it.
"""

from typing import NamedTuple

import numpy as np

from vmduck.search.tracks.pieces.evidence import Evidence
from vmduck.search.tracks.pieces.field import PM_X, PM_Y, X, Y
from vmduck.search.tracks.pieces.track import Track, polynomial

RADIUS = 0.45  # deg
_LEAST, _LEAD = 18.0, 3.0  # its ln L, and that over the next spot's along the track
# A round spot with this ln L is looked for within a larger radius too, and has a size of its own.
_SURE, _LARGE, _ROUND = 50.0, 1.0, 0.6  # ln L; deg; the ratio of its axes
_OUTSKIRTS, _WIDEST = 4.0, 2.0  # its radius in standard deviations, and at most in deg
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
    order = np.argsort(u := track.frame(stars[:, X], stars[:, Y])[0], kind="stable")
    stars, odds, u = stars[order][:, [X, Y, PM_X, PM_Y]], odds[order], u[order]
    p = odds / (1 + odds)
    total = np.r_[0, np.cumsum(np.log1p(np.minimum(odds, 200)) - p)]
    for radius, least in ((_LARGE, _SURE), (RADIUS, _LEAST)):
        ends = np.searchsorted(u, u + 2 * radius)
        gains = total[ends] - total[:-1]
        best = gains.argmax()
        rival = gains[np.abs(u - u[best]) > 2 * radius].max(initial=0)
        if gains[best] < max(least, _LEAD * rival):
            continue
        own, size = slice(best, ends[best]), RADIUS
        middle = np.average(stars[own], axis=0, weights=p[own] ** 2)
        if radius == _LARGE:
            spread = np.cov(stars[own, :2].T, aweights=p[own] ** 2, bias=True)
            minor, major = np.sqrt(np.abs(np.linalg.eigvalsh(spread)))
            if minor < _ROUND * major:
                continue
            size = float(np.clip(_OUTSKIRTS * minor, RADIUS, _WIDEST))
        return Clump._make([*middle.tolist(), float(p[own].sum()), 2 * float(gains[best]), size])
    return None


def crosses(track: Track, clumps: list[Clump]) -> bool:
    u, v = track.frame(*np.reshape([clump[:2] for clump in clumps], (-1, 2)).T)
    reach = 2 * track.width + np.array([clump.radius for clump in clumps])
    return bool((np.abs(v - polynomial(track.path, u)) < reach).any())


def background_factor(clumps: list[Clump], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    factor = np.ones(len(x))
    for clump in clumps:
        factor[(x - clump.x) ** 2 + (y - clump.y) ** 2 < clump.radius**2] = _OUTWEIGHS
    return factor
