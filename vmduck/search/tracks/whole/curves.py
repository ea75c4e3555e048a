"""Smooth functions with uncertainties: Gaussian processes, linear between even nodes.

>>> axis = Axis(0.0, 1.0, 11)
>>> x = np.array([2.0, 3.0, 4.0])
>>> curve = fit_curve(axis.kernel((5.0, 8.0)), axis.place(x), 2 * x, np.full(3, 1e4))
>>> round(float(axis.place(3.5).of(curve.mean)), 1)
7.0
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Places(NamedTuple):
    """Points on an axis: the node below each, and its share of the next."""

    node: np.ndarray
    share: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values (..., nodes)."""
        steps = values[..., 1:] - values[..., :-1]
        return values.take(self.node, axis=-1) + self.share * steps.take(self.node, axis=-1)

    def sums(self, weights: np.ndarray, size: int) -> np.ndarray:
        """Share each weight between its two nodes."""
        upper = weights * self.share
        return np.bincount(self.node, weights - upper, size) + np.bincount(
            self.node + 1, upper, size
        )


@dataclass(frozen=True)
class Axis:
    start: float
    step: float
    size: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.size)

    def place(self, x: ArrayLike) -> Places:
        """Points beyond the ends take the ends' values."""
        at = np.minimum(np.maximum((np.asarray(x) - self.start) / self.step, 0), self.size - 1.0001)
        node = at.astype(np.intp)
        return Places(node, at - node)

    @cache  # noqa: B019  # there are few axes, and they last as long as the module
    def kernel(self, *terms: tuple[float, float]) -> np.ndarray:
        """A prior covariance: a sum of Gaussian terms, each with an amplitude and a length."""
        gaps = self.nodes[:, None] - self.nodes
        return np.sum([a**2 * np.exp(-0.5 * (gaps / length) ** 2) for a, length in terms], axis=0)


@dataclass(frozen=True)
class Curve:
    mean: np.ndarray  # (nodes,)
    variance: np.ndarray  # (nodes,)
    penalty: float = 0.0  # minus the ln prior of the mean, relative to its peak
    occam: float = 0.0  # ln of the prior's volume over the posterior's
    first: int = 0  # the first node that the data touch
    gain: np.ndarray | None = None  # (m, m): covariance = K - K gain K, over those nodes

    @classmethod
    def flat(cls, kernel: np.ndarray, level: float = 0.0) -> "Curve":
        return cls(np.full(len(kernel), level), kernel.diagonal())

    def covariance(self, kernel: np.ndarray, nodes: slice) -> np.ndarray:
        """Between some nodes, given the kernel that it was fitted with."""
        if self.gain is None:
            return kernel[nodes, nodes]
        link = kernel[nodes, self.first : self.first + len(self.gain)]
        return kernel[nodes, nodes] - link @ self.gain @ link.T


def fit_curve(
    kernel: np.ndarray, at: Places, values: np.ndarray, weights: np.ndarray, level: float = 0.0
) -> Curve:
    """The posterior, given values with these inverse variances, and a prior about `level`."""
    if not len(values):
        return Curve.flat(kernel, level)
    first = int(at.node.min())
    at = Places(at.node - first, at.share)
    size = int(at.node.max()) + 2
    across = np.bincount(at.node, weights * at.share * (1 - at.share), size - 1)
    normal = np.diag(across, 1) + np.diag(across, -1)
    normal += np.diag(at.sums(weights, size) - normal.sum(axis=0))
    link = kernel[:, first : first + size]
    prior = link[first : first + size]
    system = np.eye(size) + normal @ prior
    moments = at.sums(weights * (values - level), size)
    solved = np.linalg.solve(system, np.column_stack([moments, normal]))
    pull, gain = solved[:, 0], solved[:, 1:]
    return Curve(
        mean=level + link @ pull,
        variance=np.maximum(kernel.diagonal() - ((link @ gain) * link).sum(axis=1), 1e-12),
        penalty=float(0.5 * pull @ prior @ pull),
        occam=float(0.5 * np.linalg.slogdet(system)[1]),
        first=first,
        gain=gain,
    )
