"""Smooth functions with uncertainties: Gaussian processes, linear between even nodes.

>>> axis = Axis(0.0, 1.0, 11)
>>> x = np.array([2.0, 3.0, 4.0])
>>> curve = CurvePrior(axis, ((5.0, 8.0),)).fit(axis.place(x), 2 * x, np.full(3, 1e4))
>>> round(float(axis.place(3.5).of(curve.mean)), 1)
7.0
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_ALL = slice(None)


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
class CurvePrior:
    """f(x) ~ GP(mean, k),   k(x, x′) = scale² Σ a² exp(−(x − x′)² / 2ℓ²)"""

    axis: Axis
    terms: tuple[tuple[float, float], ...]  # each a and ℓ
    mean: float | np.ndarray = 0.0  # everywhere, or at each node
    scale: float = 1.0

    def kernel(self, rows: slice = _ALL, columns: slice = _ALL) -> np.ndarray:
        return self.scale**2 * self.axis.kernel(*self.terms)[rows, columns]

    def curve(self) -> "Curve":
        """Before any data."""
        variance = self.scale**2 * sum(a**2 for a, _ in self.terms)
        return Curve(self, np.full(self.axis.size, self.mean), np.full(self.axis.size, variance))

    def fit(self, at: Places, values: np.ndarray, precision: np.ndarray) -> "Curve":
        """The posterior, given values with these inverse variances."""
        before = self.curve()
        if not len(values):
            return before
        first, values = int(at.node.min()), values - at.of(before.mean)
        at = Places(at.node - first, at.share)
        size = int(at.node.max()) + 2
        across = np.bincount(at.node, precision * at.share * (1 - at.share), size - 1)
        normal = np.diag(across, 1) + np.diag(across, -1)
        normal += np.diag(at.sums(precision, size) - normal.sum(axis=0))
        link = self.kernel(columns=slice(first, first + size))
        prior = link[first : first + size]
        system = np.eye(size) + normal @ prior
        moments = at.sums(precision * values, size)
        solved = np.linalg.solve(system, np.column_stack([moments, normal]))
        pull, gain = solved[:, 0], solved[:, 1:]
        return Curve(
            self,
            mean=before.mean + link @ pull,
            variance=np.maximum(before.variance - ((link @ gain) * link).sum(axis=1), 1e-12),
            penalty=float(0.5 * pull @ prior @ pull),
            occam=float(0.5 * np.linalg.slogdet(system)[1]),
            first=first,
            gain=gain,
            pull=pull,
        )


@dataclass(frozen=True)
class Curve:
    prior: CurvePrior
    mean: np.ndarray  # (nodes,)
    variance: np.ndarray  # (nodes,)
    penalty: float = 0.0  # minus the ln prior of the mean, relative to its peak
    occam: float = 0.0  # ln of the prior's volume over the posterior's
    first: int = 0  # the first node that the data touch
    gain: np.ndarray | None = None  # (m, m): covariance = K - K gain K, over those nodes
    pull: np.ndarray | None = None  # (m,): mean = the prior's + K pull
    modes: np.ndarray | None = None  # (k, nodes): their outer products add to the covariance

    @property
    def touched(self) -> slice:
        return slice(self.first, self.first + (0 if self.gain is None else len(self.gain)))

    def covariance(self, nodes: slice = _ALL) -> np.ndarray:
        covariance = self.prior.kernel(nodes, nodes)
        if self.gain is not None:
            link = self.prior.kernel(nodes, self.touched)
            covariance -= link @ self.gain @ link.T
        if self.modes is not None:
            covariance += self.modes[:, nodes].T @ self.modes[:, nodes]
        return covariance

    def about(self, mean: np.ndarray, doubts: np.ndarray) -> "Curve":
        """The posterior for the same data and a prior with this mean, which is uncertain by the
        (k, nodes) `doubts`."""
        prior, variance = replace(self.prior, mean=mean), self.variance
        if self.modes is not None:
            variance = variance - np.square(self.modes).sum(axis=0)
        moved = replace(self, prior=prior, mean=mean)
        if self.gain is not None and self.pull is not None:
            touched, link = self.touched, prior.kernel(columns=self.touched)
            pull = self.pull - self.gain @ (mean - self.prior.mean)[touched]
            doubts = doubts - doubts[:, touched] @ self.gain @ link.T
            penalty = float(0.5 * pull @ link[touched] @ pull)
            moved = replace(moved, mean=mean + link @ pull, pull=pull, penalty=penalty)
        return replace(moved, variance=variance + np.square(doubts).sum(axis=0), modes=doubts)

    def variance_at(self, at: Places) -> np.ndarray:
        """Exact between nodes, where interpolating `variance` gives too much."""
        c = self.covariance()
        of_step = c.diagonal()[:-1] + c.diagonal()[1:] - 2 * c.diagonal(1)
        return at.of(c.diagonal()) - at.share * (1 - at.share) * of_step[at.node]
