"""Reddening from the stars themselves: the blue edge of the old turn-off moves with the dust.

The edge is measured in cells, twice over from separate halves of the stars. Detail is kept at each
scale only as far as the halves agree on it, so a clear sky gains no noise.
"""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from vmduck.extinction import COLOUR_EXCESS, EXTINCTION

CELL = 0.25  # deg
_EDGE_SHARE, _EDGE = 0.2, 0.7  # this share of the sample is bluer than this BP-RP, without dust
_SOFTNESS = 0.03  # mag
_SCALES = (4.0, 2.0, 1.0, 0.5, 0.25)  # deg
_FEWEST = 300


def estimate_reddening(
    position: np.ndarray, g: np.ndarray, colour: np.ndarray, radius: float, seed: int
) -> np.ndarray:
    """A square map of E(B-V) from -radius to radius, from stars beyond the dust that move."""
    side = int(np.ceil(2 * radius / CELL))
    if len(g) < _FEWEST:
        return np.zeros((side, side))
    cell = np.clip((position + radius) / CELL, 0, side - 1).astype(np.intp) @ [side, 1]
    half = np.random.default_rng(seed).integers(2, size=len(g))
    edge = np.full(side**2, np.quantile(colour[g < 19], _EDGE_SHARE) if (g < 19).any() else _EDGE)

    def summed(values: np.ndarray, scale: float) -> np.ndarray:
        """(2, side, side), smoothed within each half."""
        grids = np.bincount(half * side**2 + cell, values, 2 * side**2).reshape(2, side, side)
        return gaussian_filter(grids, (0, scale / CELL, scale / CELL), mode="constant")

    for scale in (*_SCALES[:1] * 2, *np.repeat(_SCALES, 2)):
        # The same stars must be counted whatever dims them, or the mix of stars would change.
        excess = edge[cell] - _EDGE
        used = (g - EXTINCTION / COLOUR_EXCESS * excess < 18.8) & (colour - excess < 1.3)
        bluer = 0.5 + 0.5 * np.tanh((edge[cell] - colour) / (2 * _SOFTNESS))
        slope = (bluer * (1 - bluer) / _SOFTNESS)[used].mean() if used.any() else 1.0
        weight = summed(used * 1.0, scale)
        floor = 0.1 * weight.mean() + 1e-9
        steps = summed(used * (_EDGE_SHARE - bluer), scale) / (weight + floor) / max(slope, 0.5)
        # Dust is patchy, so the halves' agreement is judged over a neighbourhood.
        both = np.array([steps[0] * steps[1], ((steps[0] + steps[1]) / 2) ** 2]) * weight.sum(0)
        signal, power = gaussian_filter(both, (0, *[8 * scale / CELL] * 2), mode="constant")
        trust = np.clip(1.15 * signal / (power + 1e-30) - 0.15, 0, 1)
        edge += (trust * np.clip(steps.mean(axis=0), -0.15, 0.15)).ravel()
    return (np.maximum(edge - _EDGE, 0) / COLOUR_EXCESS).reshape(side, side)


def averaged(position: np.ndarray, values: np.ndarray, radius: float) -> np.ndarray:
    """The same kind of map, from each star's own value. An empty cell takes its neighbours'."""
    side = int(np.ceil(2 * radius / CELL))
    cell = np.clip((position + radius) / CELL, 0, side - 1).astype(np.intp) @ [side, 1]
    grids = np.array([np.bincount(cell, w, side**2) for w in (values, np.ones(len(values)))])
    grids = grids.reshape(2, side, side)
    sums, counts = grids + sum(0.1 * gaussian_filter(grids, (0, s, s)) / s**2 for s in (1, 4, 16))
    return sums / np.maximum(counts, 1e-30)


def reddening_at(grid: np.ndarray, position: np.ndarray, radius: float) -> np.ndarray:
    return map_coordinates(grid, (position.T + radius) / CELL - 0.5, order=1, mode="nearest")
