"""Seeds from a weighted Hough scan, which reaches streams that give no protocluster.

Windows in proper motion come in several sizes, the larger ones only at high proper motion, where
stars are sparse and a stream's motion changes most across a patch. Stars are weighted by how rare
they are in the background. Each window is searched for lines of several widths and lengths.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit

from vmduck.search.tracks.field import (
    PM_DENSITY,
    PM_VARIANCE,
    PM_X,
    PM_Y,
    REST_DENSITY,
    Visibility,
    X,
    Y,
)
from vmduck.search.tracks.locus import Locus
from vmduck.search.tracks.model import Seed

_ANGLES, _OFFSETS, _QUARTERS = 90, 100, 4
_BOXES = np.array([2, 4, 8, 16])  # offset bins across a line: sigma of 0.13° to 1° in a full patch
_STRETCHES = np.array([[0, 4], [0, 2], [1, 3], [2, 4]])  # quarters of the chord
# The Gaussian sigma of a window, and the speeds at which it is used, in mas/yr.
_WINDOWS = ((0.3, 0, 10), (0.6, 0, 22), (1.2, 7, 45), (2.4, 15, 90), (4.8, 30, 200))
_MIN_STARS = 6
_PARALLEL = np.cos(np.radians(7))
_TYPICAL = 2.5  # stars a degree for each deg of width, of the weakest stream worth weighting for


def scan(
    field: np.ndarray, selection: Visibility, min_speed: float, threads: int
) -> list[tuple[float, Seed]]:
    """The best line of each width in each window, with its significance, best first."""
    angles = (np.arange(_ANGLES) + 0.5) * np.pi / _ANGLES
    radius, step = selection.radius, 2 * selection.radius / _OFFSETS
    traits = Locus.unknown().density(field, selection)[0]
    rarity = _TYPICAL * traits / (field[:, REST_DENSITY] * field[:, PM_DENSITY])
    stars = np.column_stack([field[:, [X, Y, PM_X, PM_Y, PM_VARIANCE]], rarity])
    everything = _cumulative(np.column_stack([stars[:, :2], np.ones(len(stars))]), angles, radius)

    def search(column: tuple[float, float, np.ndarray]) -> list[tuple[float, Seed]]:
        size, pm_x, centres = column
        reach, found = 2.2 * np.hypot(size, 0.7), []
        own = stars[slice(*np.searchsorted(stars[:, PM_X], [pm_x - reach, pm_x + reach]))]
        own = own.take(np.argsort(own[:, PM_Y], kind="stable"), axis=0)
        starts, ends = np.searchsorted(own[:, PM_Y], [centres - reach, centres + reach])
        for pm_y, start, end in zip(centres, starts, ends, strict=True):
            if len(weighted := _weighted(own[start:end], pm_x, pm_y, size)) < _MIN_STARS:
                continue
            lines = _best_lines(_cumulative(weighted, angles, radius), everything)
            for box, (z, angle, first, stretch) in zip(_BOXES, lines, strict=True):
                ends_of_line = (_STRETCHES[int(stretch)] / 2 - 1) * radius
                line = (angles[int(angle)], (first + box / 2) * step - radius, *ends_of_line)
                found.append((z, Seed._make([*line, box * step / 2.8, pm_x, pm_y, size])))
        return found

    with ThreadPoolExecutor(threads) as pool:
        columns = list(pool.map(search, _columns_of_windows(min_speed)))
    return sorted((line for column in columns for line in column), reverse=True)


def best_distinct(lines: list[tuple[float, Seed]], n: int) -> list[Seed]:
    """Up to `n` of the scan's lines, none of which repeats a better one.

    Narrow lines in small windows are the most numerous, so chance gives them the highest scores.
    A line is therefore ranked by its lead over the other lines of its own kind.
    """
    if not lines:
        return []
    z, seeds = np.array([z for z, _ in lines]), np.array([seed for _, seed in lines])
    angle, offset, _, _, width, pm_x, pm_y, size = seeds.T
    kinds = np.unique(np.column_stack([width, size]), axis=0, return_inverse=True)[1].ravel()
    for kind in np.unique(kinds):
        z[kinds == kind] -= np.quantile(z[kinds == kind], 0.7)
    chosen: list[int] = []
    repeated = np.zeros(len(z), dtype=bool)
    for i in np.argsort(-z, kind="stable"):
        if len(chosen) == n:
            break
        if not repeated[i]:
            chosen.append(i)
            near = np.flatnonzero(np.hypot(pm_x - pm_x[i], pm_y - pm_y[i]) < 1.3 * (size + size[i]))
            cos = np.cos(angle[near] - angle[i])
            gap = np.abs(offset[near] * np.sign(cos) - offset[i])
            repeated[near[(abs(cos) > _PARALLEL) & (gap < width[near] + width[i] + 0.3)]] = True
    return [lines[i][1] for i in chosen]


def _columns_of_windows(min_speed: float) -> Iterator[tuple[float, float, np.ndarray]]:
    """A size and a pm_x, with the pm_y of every window there."""
    for size, slowest, fastest in _WINDOWS:
        spacing = 1.7 * size
        grid = np.arange(-(fastest // spacing), fastest // spacing + 1) * spacing
        for pm_x in grid:
            speed = np.hypot(pm_x, grid)
            yield size, pm_x, grid[(speed >= max(slowest, min_speed)) & (speed < fastest)]


@njit(cache=True, nogil=True)
def _weighted(stars: np.ndarray, pm_x: float, pm_y: float, size: float) -> np.ndarray:
    """(n, 3): x, y and weight of the stars that matter. Sums of weights vary as counts do."""
    weight = np.zeros(len(stars))
    total, squares = 0.0, 1e-300
    for i in range(len(stars)):
        variance = stars[i, PM_VARIANCE] + size**2
        chi2 = ((stars[i, PM_X] - pm_x) ** 2 + (stars[i, PM_Y] - pm_y) ** 2) / variance
        if chi2 < 5:
            weight[i] = np.log1p(stars[i, -1] * np.exp(-0.5 * chi2) / (2 * np.pi * variance))
            total += weight[i]
            squares += weight[i] ** 2
    kept, n = np.empty((len(stars), 3)), 0
    for i in range(len(stars)):
        scaled = weight[i] * total / squares
        if scaled > 0.2:
            kept[n, 0], kept[n, 1], kept[n, 2] = stars[i, X], stars[i, Y], scaled
            n += 1
    return kept[:n]


@njit(cache=True, nogil=True, fastmath=True)
def _cumulative(stars: np.ndarray, angles: np.ndarray, radius: float) -> np.ndarray:
    """(angles, stretches, offsets + 1): the weight in each stretch, below each offset."""
    sums = np.zeros((len(angles), len(_STRETCHES), _OFFSETS + 1))
    cells = np.empty((_OFFSETS, _QUARTERS))
    for a in range(len(angles)):
        cos, sin = np.cos(angles[a]) / (2 * radius), np.sin(angles[a]) / (2 * radius)
        cells[:] = 0
        for i in range(len(stars)):
            x, y, weight = stars[i, 0], stars[i, 1], stars[i, 2]
            along = min(max(int((x * cos + y * sin + 0.5) * _QUARTERS), 0), _QUARTERS - 1)
            across = min(max(int((y * cos - x * sin + 0.5) * _OFFSETS), 0), _OFFSETS - 1)
            cells[across, along] += weight
        q0 = q1 = q2 = q3 = 0.0
        for k in range(_OFFSETS):
            q0, q1, q2, q3 = q0 + cells[k, 0], q1 + cells[k, 1], q2 + cells[k, 2], q3 + cells[k, 3]
            sums[a, 0, k + 1] = q0 + q1 + q2 + q3
            sums[a, 1, k + 1], sums[a, 2, k + 1], sums[a, 3, k + 1] = q0 + q1, q1 + q2, q2 + q3
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def _best_lines(sums: np.ndarray, everything: np.ndarray) -> np.ndarray:
    """(boxes, 4): significance, angle, first offset and stretch of the best line of each width.

    A box should hold the same share of the window's stars around it as it does of all stars.
    """
    best = np.zeros((len(_BOXES), 4))
    for b in range(len(_BOXES)):
        box = _BOXES[b]
        top, around = 0.0, 12 + box
        for a in range(0, len(sums), max(box // 4, 1)):
            for s in range(len(_STRETCHES)):
                own, reference = sums[a, s], everything[a, s]
                for first in range(0, _OFFSETS - box + 1, max(box // 4, 1)):
                    n = own[first + box] - own[first]
                    low, high = max(first - around, 0), min(first + box + around, _OFFSETS)
                    inside = reference[first + box] - reference[first]
                    outside = reference[high] - reference[low] - inside
                    rest = own[high] - own[low] - n
                    excess = n * (outside + 1) - (rest + 1) * inside
                    # The Gaussian significance is cheaper, and never the smaller.
                    if excess * abs(excess) <= top * (rest + 1) * inside * (outside + 1):
                        continue
                    # The likelihood ratio for two Poisson rates, on and off the line.
                    share = (inside + 1e-9) / (inside + outside + 1)
                    total = n + rest + 1
                    z2 = 2 * (
                        n * np.log(n / (total * share))
                        + (rest + 1) * np.log((rest + 1) / (total * (1 - share)))
                    )
                    if z2 > top and n >= 3:
                        top = z2
                        best[b, 0], best[b, 1], best[b, 2], best[b, 3] = np.sqrt(z2), a, first, s
    return best
