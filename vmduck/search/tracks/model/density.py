"""The density along a stream: where its stars could be seen, and where they are."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d, map_coordinates

from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars, Lane

_LEVELS = 2.0 ** np.arange(-3, 3)  # relative to the stream's mean
_THINNEST = 0.25  # stars a degree
# Minus the ln prior of a step to another level, of each factor of 2 in it, and of a gap.
_STEP, _FACTOR, GAP = 2.0, 0.5, 5.0
_CELL = 0.25  # deg across the track
_BLUR = 0.4  # deg
_FULL = 0.8  # a cell within this factor of its expected stars is taken to have just those
_SMOOTHED_STARS, _SHORTEST = 9.0, 1.0  # stars, and degrees, within one sigma of the smoothing


@dataclass(frozen=True)
class Coverage:
    """A lane's stars over their `surface_density`, which shows edges, holes, masks and depth."""

    lane: Lane
    grid: np.ndarray  # (bins, cells) about the lane's path

    @classmethod
    def of(cls, lane: Lane, stars: FramedStars, field: np.ndarray) -> "Coverage":
        """`field` is each star's chance of being no member."""
        residual = stars.phi2 - stars.at.of(lane.path)
        half = int(np.abs(residual).max(initial=0) / _CELL) + 4
        cells = stars.bin * 2 * half + (residual / _CELL + half).astype(np.intp)
        shares = field / (stars.surface_density * _CELL * np.cos(np.radians(stars.phi2)))
        grid = np.bincount(cells, shares, len(BINS) * 2 * half).reshape(len(BINS), -1)
        grid = gaussian_filter1d(grid.astype(float), _BLUR / _CELL, mode="constant")
        return cls(lane, np.clip(1, grid * _FULL, grid / _FULL))

    def area(self, bins: slice) -> float:
        """In deg²."""
        return float(self.grid[bins].sum() * _CELL)

    def along(self, path: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """(bins,) the share of a stream's stars that could be seen. Both are given at the nodes."""
        at = ALONG.place(BINS)
        across = at.of(path - self.lane.path) + np.outer([-0.97, 0, 0.97], at.of(widths))
        cells = across / _CELL + self.grid.shape[1] / 2 - 0.5
        rows = np.broadcast_to(np.arange(len(BINS)), cells.shape)
        return map_coordinates(self.grid, [rows, cells], order=1).mean(axis=0)


def stepped(
    density: np.ndarray, bins: np.ndarray, odds: np.ndarray, exposure: np.ndarray, allowed: slice
) -> tuple[np.ndarray, float]:
    """The best density of a few level stretches and gaps, and minus its ln prior.

    `odds` are for one star a degree, and `density` is the present estimate.
    """
    seen = exposure * (density > 0)
    levels = _LEVELS * max(seen @ density / max(seen.sum(), 1e-9), _THINNEST)
    levels = levels[levels >= _THINNEST]
    gains = np.array([np.bincount(bins, np.log1p(level * odds), len(BINS)) for level in levels])
    gains -= np.outer(levels, exposure)
    states = np.full(len(BINS), -1)
    states[allowed], cost = _best_states(np.ascontiguousarray(gains[:, allowed].T))
    best = np.r_[levels, 0][states]
    for _ in range(2):  # each level then takes the value that suits it
        chance = odds * best[bins]
        members = np.bincount(states[bins] + 1, chance / (1 + chance), len(levels) + 1)
        length = np.bincount(states + 1, exposure, len(levels) + 1)
        best = np.maximum(members / np.maximum(length, 0.5), 1e-3)[states + 1] * (states >= 0)
    return best, cost


def smoothed(
    members: np.ndarray, exposure: np.ndarray, within: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A smooth density, and its error, in the bins `within`, given the members in each."""
    gaps = BINS[within, None] - BINS[within]
    members, exposure = members[within], exposure[within]
    local = np.full(len(members), members.sum() / max(exposure.sum(), 0.5))
    for _ in range(2):
        reach = np.clip(_SMOOTHED_STARS / np.maximum(local, 1e-3), _SHORTEST, 6.0)
        kernel = np.exp(-0.5 * (gaps / reach[:, None]) ** 2)
        length = np.maximum(kernel @ exposure, 0.3)
        local = np.maximum(kernel @ members / length, 1e-3)
    density, error = np.zeros((2, len(BINS)))
    density[within], error[within] = local, np.sqrt(kernel**2 @ members + 0.5) / length
    return density, error


@njit(cache=True, nogil=True)
def _best_states(gains: np.ndarray) -> tuple[np.ndarray, float]:
    """Viterbi's path through (bins, levels), with -1 for none, and the cost of its switches."""
    n, gap = gains.shape  # the state after the levels is a gap
    came_from = np.full((n, gap + 1), -1)
    totals, best, last, state = np.full(gap + 1, -np.inf), -np.inf, 0, 0
    for i in range(n):
        before = totals.copy()
        for k in range(gap + 1):
            totals[k] = 0.0 if k < gap else -np.inf  # the stream may start here
            for j in range(gap + 1):
                if before[j] - _switch(j, k, gap) > totals[k]:
                    totals[k], came_from[i, k] = before[j] - _switch(j, k, gap), j
            if k < gap:
                totals[k] += gains[i, k]
                if totals[k] > best:
                    best, last, state = totals[k], i, k
    states, cost = np.full(n, -1), 0.0
    while state >= 0:
        states[last] = state if state < gap else -1
        earlier = came_from[last, state]
        cost += _switch(earlier, state, gap) if earlier >= 0 else 0.0
        last, state = last - 1, earlier
    return states, cost


@njit(cache=True, nogil=True)
def _switch(before: int, after: int, gap: int) -> float:
    if before == after:
        return 0.0
    return GAP / 2 if gap in (before, after) else _STEP + _FACTOR * abs(before - after)
