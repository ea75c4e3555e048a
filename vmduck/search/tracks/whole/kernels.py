"""Gaussians, and densities made of one Gaussian on each member."""

from dataclasses import dataclass

import numpy as np
from numba import njit

_LEAST_WEIGHT, _MOST = 0.05, 400
_REACH = 3.5  # sigmas


def gaussian(miss: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(miss * miss / variance, 200.0)) / np.sqrt(2 * np.pi * variance)


@dataclass(frozen=True)
class Neighbours:
    """Weighted points, in order of x. No star is its own neighbour, or it would prove itself."""

    source_id: np.ndarray
    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray

    @classmethod
    def none(cls) -> "Neighbours":
        return cls(np.zeros(0, np.int64), *np.zeros((3, 0)))

    @classmethod
    def of(
        cls, source_id: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray
    ) -> "Neighbours":
        rows = np.argsort(-weight, kind="stable")[:_MOST]
        rows = rows[weight[rows] > _LEAST_WEIGHT]
        rows = rows[np.argsort(x[rows], kind="stable")]
        return cls(source_id[rows], x[rows], y[rows], weight[rows])

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    def density(
        self, source_id: np.ndarray, x: np.ndarray, y: np.ndarray, sigma: tuple[float, float]
    ) -> np.ndarray:
        """The sum of the others' weighted kernels at each star."""
        own = (self.source_id, self.x / sigma[0], self.y / sigma[1], self.weight)
        return _sums(*own, source_id, x / sigma[0], y / sigma[1]) / (2 * np.pi * np.prod(sigma))


@njit(cache=True, nogil=True)
def _sums(
    ids: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    weights: np.ndarray,
    source_id: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(len(x))
    for i in range(len(x)):
        k = np.searchsorted(xs, x[i] - _REACH)
        while k < len(xs) and xs[k] < x[i] + _REACH:
            distance2 = (xs[k] - x[i]) ** 2 + (ys[k] - y[i]) ** 2
            if distance2 < _REACH**2 and ids[k] != source_id[i]:
                sums[i] += weights[k] * np.exp(-0.5 * distance2)
            k += 1
    return sums
