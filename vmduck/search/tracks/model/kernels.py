"""Gaussians, and densities made of one Gaussian on each member."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from vmduck.scoring.cpu.mixture_kernel import vector_exp

_LEAST_WEIGHT, _MOST = 0.05, 400
_REACH = 3.5  # sigmas


def gaussian(residual: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(residual * residual / variance, 200.0)) / np.sqrt(
        2 * np.pi * variance
    )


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
        points = np.array([self.x / sigma[0], self.y / sigma[1], self.weight], np.float32)
        sums = _sums(self.source_id, points, source_id, x / sigma[0], y / sigma[1])
        return sums / (2 * np.pi * np.prod(sigma))


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _sums(
    ids: np.ndarray, points: np.ndarray, source_id: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The inner loop has no branch, so it runs on vectors. A star with a NaN gets 0."""
    xs, ys, weights, none = points[0], points[1], points[2], np.float32(0)
    sums, reach2 = np.zeros(len(x)), np.float32(_REACH**2)
    for i in range(len(x)):
        own_x, own_y, total = np.float32(x[i]), np.float32(y[i]), none
        for k in range(len(xs)):
            dx, dy = xs[k] - own_x, ys[k] - own_y
            distance2 = dx * dx + dy * dy
            counts = (distance2 < reach2) & (ids[k] != source_id[i])
            kernel = weights[k] * vector_exp(np.float32(-0.5) * distance2)
            total += kernel if counts else none
        sums[i] = total
    return sums
