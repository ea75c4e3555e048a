"""Seeds from a weighted Hough scan, which reaches streams that give no protocluster.

Windows in proper motion come in several sizes, the larger ones only at high proper motion, where
stars are sparse and a stream's motion changes most across a patch. Stars are weighted by how rare
they are in the background, once for each loose guess at a stream's colours and parallax.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numba import njit

from vmduck.search.tracks.pieces.crowds import TYPICAL, weak_stream_odds
from vmduck.search.tracks.pieces.field import PM_VARIANCE, PM_X, PM_Y, Visibility, X, Y
from vmduck.search.tracks.pieces.hough import (
    ANGLES,
    BOXES,
    OFFSETS,
    STRETCHES,
    cumulative,
    lines_of_windows,
    trend,
)
from vmduck.search.tracks.pieces.locus import Start
from vmduck.search.tracks.pieces.track import Seed

# The Gaussian sigma of a window, and the speeds at which it is used, in mas/yr.
_WINDOWS = {
    Start.FARTHEST: ((0.13, 0, 3.5), (0.3, 0, 6)),
    Start.FAR: ((0.16, 0, 5), (0.35, 0, 9)),
    Start.MIDDLE: ((0.3, 0, 10), (0.6, 0, 20), (1.2, 7, 30)),
    Start.NEAR: ((0.45, 2, 14), (0.9, 7, 30), (2.0, 15, 50)),
    Start.NEAREST: ((0.9, 3, 25), (1.8, 10, 55), (4.0, 25, 150)),
}
_NEGLIGIBLE = 0.15  # a star whose odds cannot reach this is left out
# A stream's main sequence looks like the field's, so in a crowd it shows by its numbers alone.
# It is sought again with the weights for this share of the stars, if that is so much richer.
_RICH, _RICHER = 0.01, 10.0
_WITH_DWARFS = (Start.MIDDLE, Start.NEAR, Start.NEAREST)
_PARALLEL = np.cos(np.radians(7))


def scan(field: np.ndarray, selection: Visibility, min_speed: float, threads: int) -> np.ndarray:
    """(n, 10): the best line of each width in each window. Its significance, then a `Seed`."""
    sample = field[:: len(field) // 200_000 + 1, [X, Y]]
    sample, radius = np.column_stack([sample, np.ones(len(sample))]), selection.radius
    everything, step = (cumulative(sample, radius), trend(sample, radius)), 2 * radius / OFFSETS

    def search(stars: np.ndarray, start: Start, column: tuple) -> np.ndarray:
        size, pm_x, centres = column
        reach = 2.2 * np.hypot(size, 0.5)
        own = np.ascontiguousarray(stars[np.abs(stars[:, PM_X] - pm_x) < reach])
        lines = lines_of_windows(own, pm_x, centres, size, reach, radius, everything)
        z, angle, first, stretch = np.moveaxis(lines, -1, 0)
        ends = np.moveaxis((STRETCHES[stretch.astype(np.intp)] / 2 - 1) * radius, -1, 0)
        line = ANGLES[angle.astype(np.intp)], (first + BOXES / 2) * step - radius, *ends
        window = pm_x, centres[:, None], size, start
        return np.stack(np.broadcast_arrays(z, *line, BOXES * step / 2.8, *window), -1)[z > 0]

    area = max(selection.coverage.mean() * (2 * radius) ** 2, 1.0)
    richness = _RICH * len(field) / area / TYPICAL
    found: list[np.ndarray] = []
    with ThreadPoolExecutor(threads) as pool:
        for start in Start:
            stars, columns = _rare_stars(field, selection, start), [*_columns(start, min_speed)]
            found += pool.map(partial(search, stars, start), columns)
            if start in _WITH_DWARFS and richness > _RICHER:
                stars[:, -1] *= richness
                found += pool.map(partial(search, stars, start), columns)
    return np.vstack(found)


def best_distinct(lines: np.ndarray, n: int) -> list[Seed]:
    """Up to `n` of the scan's lines, none of which repeats a better one.

    Narrow lines in small windows are the most numerous, so chance gives them the highest scores.
    A line is therefore ranked by its lead over the other lines of its own kind.
    """
    z, (_, _, _, _, width, _, _, size, start) = lines[:, 0].copy(), lines[:, 1:].T
    kinds = np.unique(width + 1e2 * size + 1e4 * start, return_inverse=True)[1]
    for kind in np.unique(kinds):
        usual, high = np.quantile(z[kinds == kind], [0.6, 0.95])
        z[kinds == kind] = (z[kinds == kind] - usual) / (high - usual + 0.7)
    seeds = lines[np.argsort(-z, kind="stable"), 1:]
    return [Seed._make([*row[:-1], Start(int(row[-1]))]) for row in _distinct(seeds, n).tolist()]


@njit(cache=True, nogil=True)
def _distinct(seeds: np.ndarray, n: int) -> np.ndarray:
    chosen, m = np.empty((min(n, len(seeds)), seeds.shape[1])), 0
    for i in range(len(seeds)):
        if m == len(chosen):
            break
        angle, offset, _, _, width, pm_x, pm_y, size, start = seeds[i]
        for other in chosen[:m]:
            apart = np.hypot(other[5] - pm_x, other[6] - pm_y)
            if other[8] == start and apart < 1.3 * (size + other[7]):
                cos = np.cos(other[0] - angle)
                gap = abs(other[1] * np.sign(cos) - offset)
                alike = 0.3 < other[4] / width < 3.4  # a wide line must not hide a thin one
                if abs(cos) > _PARALLEL and gap < other[4] + width + 0.3 and alike:
                    break
        else:
            chosen[m] = seeds[i]
            m += 1
    return chosen[:m]


def _rare_stars(field: np.ndarray, selection: Visibility, start: Start) -> np.ndarray:
    """The first five columns and the odds of the stars that could count, in order of PM_Y."""
    rare = weak_stream_odds(field, selection, start)
    least = 2 * np.pi * (field[:, PM_VARIANCE] + _WINDOWS[start][0][0] ** 2)
    rows = np.flatnonzero(rare > _NEGLIGIBLE * least)
    rows = rows[np.argsort(field[rows, PM_Y], kind="stable")]
    return np.asfortranarray(np.column_stack([field[rows, : PM_VARIANCE + 1], rare[rows]]))


def _columns(start: Start, min_speed: float) -> Iterator[tuple[float, float, np.ndarray]]:
    """A size and a pm_x, with the pm_y of every window there."""
    for size, slowest, fastest in _WINDOWS[start]:
        spacing = 1.7 * size
        grid = np.arange(-(fastest // spacing), fastest // spacing + 1) * spacing
        for pm_x in grid:
            speed = np.hypot(pm_x, grid)
            yield size, pm_x, grid[(speed >= max(slowest, min_speed)) & (speed < fastest)]
