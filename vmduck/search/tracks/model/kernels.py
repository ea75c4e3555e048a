"""Gaussians, and densities made of one Gaussian on each member."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from vmduck.scoring.cpu.mixture_kernel import vector_exp
from vmduck.search.tracks.model.stars import by_id

_LEAST_WEIGHT, _MOST = 0.05, 400
_REACH = 3.5  # sigmas


def gaussian(residual: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(residual * residual / variance, 200.0)) / np.sqrt(
        2 * np.pi * variance
    )


@dataclass(frozen=True)
class Neighbours:
    """Weighted points. No star is its own neighbour, or it would prove itself."""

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
        return cls(source_id[rows], x[rows], y[rows], weight[rows])

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    def density(
        self, source_id: np.ndarray, x: np.ndarray, y: np.ndarray, sigma: tuple[float, float]
    ) -> np.ndarray:
        """The sum of the others' weighted kernels at each star."""
        numbers, order = np.arange(1, len(self.x) + 1), np.argsort(self.source_id)
        points = np.array([self.x / sigma[0], self.y / sigma[1], self.weight, numbers], np.float32)
        points = points.take(np.argsort(self.x, kind="stable"), axis=1)
        own = by_id(self.source_id[order], numbers[order], source_id) + np.zeros(len(x))
        return _sums(points, own, x / sigma[0], y / sigma[1]) / (2 * np.pi * np.prod(sigma))


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _sums(points: np.ndarray, own: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points are in order of x, and `own` is each star's number among them. A NaN gets 0.

    The inner loop has no branch and only 32-bit values, so it runs on full vectors.
    """
    sums, reach2, none = np.zeros(len(x)), np.float32(_REACH**2), np.float32(0)
    for i in range(len(x)):
        own_x, own_y, number, total = np.float32(x[i]), np.float32(y[i]), np.float32(own[i]), none
        a, b = np.searchsorted(points[0], x[i] - _REACH), np.searchsorted(points[0], x[i] + _REACH)
        xs, ys, weights, numbers = points[0, a:b], points[1, a:b], points[2, a:b], points[3, a:b]
        for k in range(len(xs)):
            dx, dy = xs[k] - own_x, ys[k] - own_y
            distance2 = dx * dx + dy * dy
            counts = (distance2 < reach2) & (numbers[k] != number)
            kernel = weights[k] * vector_exp(np.float32(-0.5) * distance2)
            total += kernel if counts else none
        sums[i] = total
    return sums
