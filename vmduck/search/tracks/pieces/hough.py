"""The best line of each width through the weighted stars of one window in proper motion."""

from typing import Any

import numpy as np
from numba import njit

from vmduck.search.tracks.pieces.field import PM_VARIANCE, PM_X, PM_Y, X, Y

ANGLES, OFFSETS = (np.arange(90) + 0.5) * np.pi / 90, 100
BOXES = np.array([2, 4, 8, 16, 28])  # offset bins across a line: sigma of 0.14° to 2° in a patch
STRETCHES = np.array([[0, 4], [0, 2], [1, 3], [2, 4]])  # quarters of the chord
_MIN_STARS, _MOST_STARS = 6, 2500
_NODES, _TREND_PRIOR = 5, 80.0  # across the patch; the stars at a node that vouch for no trend


@njit(cache=True, nogil=True)
def lines_of_windows(
    stars: np.ndarray,
    pm_x: float,
    centres: np.ndarray,
    size: float,
    reach: float,
    radius: float,
    everything: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """(windows, boxes, 4): the significance, angle, first offset and stretch of each best line.

    `stars` are in order of PM_Y, and end in a column of rarity. `everything` is the `cumulative`
    and the `trend` of all stars.
    """
    lines = np.zeros((len(centres), len(BOXES), 4))
    for k in range(len(centres)):
        first = np.searchsorted(stars[:, PM_Y], centres[k] - reach)
        last = np.searchsorted(stars[:, PM_Y], centres[k] + reach)
        weighted = _weighted(stars[first:last], pm_x, centres[k], size)
        if len(weighted) >= _MIN_STARS:
            _level(weighted, radius, everything[1])
            lines[k] = _best_lines(cumulative(weighted, radius), everything[0])
    return lines


@njit(cache=True, nogil=True, fastmath=True)
def _weighted(stars: np.ndarray, pm_x: float, pm_y: float, size: float) -> np.ndarray:
    """(n, 3): x, y and weight of the stars that matter. Sums of weights vary as counts do."""
    kept, n = np.empty((len(stars), 3)), 0
    for i in range(len(stars)):
        variance = stars[i, PM_VARIANCE] + size**2
        distance2 = (stars[i, PM_X] - pm_x) ** 2 + (stars[i, PM_Y] - pm_y) ** 2
        if distance2 < 5 * variance:
            odds = stars[i, -1] * np.exp(-0.5 * distance2 / variance) / (2 * np.pi * variance)
            kept[n, 0], kept[n, 1], kept[n, 2] = stars[i, X], stars[i, Y], np.log1p(odds)
            n += 1
    weight = kept[:n, 2]
    least = 0.2 * (weight**2).sum() / (weight.sum() + 1e-300)
    if n > _MOST_STARS:  # in a crowded window, the weakest add much time and little evidence
        sample = np.sort(weight[:: n // 200])
        least = min(max(least, sample[int(len(sample) * (1 - _MOST_STARS / n))]), 3 * least)
    kept = kept[:n][weight > least]
    kept[:, 2] *= kept[:, 2].sum() / ((kept[:, 2] ** 2).sum() + 1e-300)
    return kept


@njit(cache=True, nogil=True, inline="always")
def _node(x: float, radius: float) -> tuple[int, float]:
    place = min(max((x / radius + 1) / 2 * (_NODES - 1), 0.0), _NODES - 1.0001)
    return int(place), place - int(place)


@njit(cache=True, nogil=True, fastmath=True)
def trend(stars: np.ndarray, radius: float) -> np.ndarray:
    """(nodes, nodes): the weights, shared out on a coarse grid."""
    sums = np.zeros((_NODES, _NODES))
    for k in range(len(stars)):
        (i, a), (j, b), w = _node(stars[k, 0], radius), _node(stars[k, 1], radius), stars[k, 2]
        sums[i, j] += w * (1 - a) * (1 - b)
        sums[i, j + 1] += w * (1 - a) * b
        sums[i + 1, j] += w * a * (1 - b)
        sums[i + 1, j + 1] += w * a * b
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def _level(stars: np.ndarray, radius: float, reference: np.ndarray) -> None:
    """Take out of the weights any broad trend that all stars lack, such as the halo's own."""
    for _ in range(2 * (len(stars) > _TREND_PRIOR)):
        own = trend(stars, radius)
        r = (reference * own.sum() / reference.sum() + _TREND_PRIOR) / (own + _TREND_PRIOR)
        for k in range(len(stars)):
            (i, a), (j, b) = _node(stars[k, 0], radius), _node(stars[k, 1], radius)
            low, high = (1 - b) * r[i, j] + b * r[i, j + 1], (1 - b) * r[i + 1, j]
            stars[k, 2] *= (1 - a) * low + a * (high + b * r[i + 1, j + 1])


@njit(cache=True, nogil=True, fastmath=True)
def cumulative(stars: np.ndarray, radius: float) -> np.ndarray:
    """(offsets + 1, stretches * angles): the weight in each stretch, below each offset."""
    n = len(ANGLES)
    cos = (np.cos(ANGLES) / (2 * radius)).astype(np.float32)
    sin = (np.sin(ANGLES) / (2 * radius)).astype(np.float32)
    cells, where = np.zeros(OFFSETS * 4 * n, np.float32), np.empty(n, np.int32)
    half, four, offsets = np.float32(0.5), np.float32(4), np.float32(OFFSETS)
    for i in range(len(stars)):
        x, y, weight = np.float32(stars[i, 0]), np.float32(stars[i, 1]), np.float32(stars[i, 2])
        for a in range(n):
            along: Any = np.int32((x * cos[a] + y * sin[a] + half) * four)
            across: Any = np.int32((y * cos[a] - x * sin[a] + half) * offsets)
            along, across = min(max(along, 0), 3), min(max(across, 0), OFFSETS - 1)
            where[a] = (across * 4 + along) * n + a
        for a in range(n):
            cells[np.uint32(where[a])] += weight
    sums, quarters = np.zeros((OFFSETS + 1, 4 * n), np.float32), cells.reshape(OFFSETS, 4, n)
    for k in range(OFFSETS):
        own, below, row = quarters[k], sums[k].reshape(4, n), sums[k + 1].reshape(4, n)
        for a in range(n):
            row[0, a] = below[0, a] + own[0, a] + own[1, a] + own[2, a] + own[3, a]
        for s in range(1, 4):
            for a in range(n):
                row[s, a] = below[s, a] + own[s - 1, a] + own[s, a]
    return sums


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _best_lines(own: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """A box should hold the same share of the window's stars around it as it does of all stars."""
    best, one, tiny = np.zeros((len(BOXES), 4)), np.float32(1), np.float32(1e-6)
    rough = np.empty(own.shape[1], np.float32)
    for b in range(len(BOXES)):
        box, top = BOXES[b], np.float32(0)
        for first in range(0, OFFSETS - box + 1, max(box // 4, 1)):
            low, high = max(first - box - 12, 0), min(first + 2 * box + 12, OFFSETS)
            n0, n1, n2, n3 = own[low], own[first], own[first + box], own[high]
            r0, r1, r2, r3 = (
                reference[low],
                reference[first],
                reference[first + box],
                reference[high],
            )
            better = 0
            for k in range(len(rough)):
                # Two Poisson rates, on and off the line, in Anscombe's approximation.
                on, inside = n2[k] - n1[k], r2[k] - r1[k]
                share = (inside + tiny) / (r3[k] - r0[k] + one)
                expected = (n3[k] - n0[k] + one) * share
                gap = np.sqrt(abs(on) + one / 2) - np.sqrt(expected + one / 2)
                rough[k] = (gap + gap) / np.sqrt(one - share)
                better += rough[k] > top
            if better:
                k = int(np.argmax(rough))
                top = rough[k]
                best[b, 0], best[b, 1], best[b, 2] = top, k % len(ANGLES), first
                best[b, 3] = k // len(ANGLES)
    return best
