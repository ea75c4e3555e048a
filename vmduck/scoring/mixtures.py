"""A density in the plane as a mixture of Gaussians that a small network sets (Bishop 1994).

Proper motions are several populations at once: the far halo is a sharp peak on the discs' broad
ones. A small affine flow misses such a peak by a factor of two, and a mixture does not.

>>> rng = np.random.default_rng(0)
>>> context = rng.normal(size=(2000, 1))
>>> x = context + rng.normal(size=(2000, 2))
>>> mixture = fit_mixture(x, context, np.zeros(1), steps=200, batch_size=128, seed=1)
>>> round(float(mixture.log_prob(x, context).mean()), 0)
-3.0
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit

from vmduck.scoring.training import BETA1, EPSILON

COMPONENTS, _UNITS = 6, 64
_STARS_A_UNIT = 200  # a wider network would learn a small sample by heart
_OUTPUTS = 6  # of each component: its ln weight, two means, two ln widths and a shear
_NARROWEST = 0.04  # the least width
_RATE, _WARM_UP, _BETA2, _CLIP = 1.2e-2, 0.1, 0.99, 2.0
_CHUNK = 2048  # rows evaluated at once, which stay in the cache


@dataclass(frozen=True)
class Mixture:
    """Each layer's last row is its bias."""

    layers: list[np.ndarray]

    def log_prob(self, x: np.ndarray, context: np.ndarray) -> np.ndarray:
        """ln p (n,) of x (n, 2) given context (n, c)."""
        logs = np.empty(len(x), np.float32)
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            outputs = self._forward(context[rows])[-1]
            logs[rows] = _head(outputs, np.ascontiguousarray(x[rows].T, np.float32))[0]
        return logs

    def gradients(self, x: np.ndarray, context: np.ndarray) -> list[np.ndarray]:
        """Of the mean ln p, for each layer."""
        *inputs, outputs = self._forward(context)
        slope, gradients = _head(outputs, np.ascontiguousarray(x.T, np.float32))[1], []
        for layer, values in zip(self.layers[::-1], inputs[::-1], strict=True):
            gradients.append(values @ slope.T / np.float32(len(x)))
            if layer is not self.layers[0]:
                slope = _where_active(layer[:-1] @ slope, values)
        return gradients[::-1]

    def _forward(self, context: np.ndarray) -> list[np.ndarray]:
        """The inputs (units + 1, n) of each layer, and then the outputs."""
        values = [np.empty((len(layer), len(context)), np.float32) for layer in self.layers]
        values[0][:-1] = context.T
        for own in values:
            own[-1] = 1
        for layer, (given, made) in zip(self.layers, pairwise(values), strict=False):
            np.maximum(np.matmul(layer.T, given, out=made[:-1]), 0, out=made[:-1])
        return [*values, self.layers[-1].T @ values[-1]]


def fit_mixture(
    x: np.ndarray, context: np.ndarray, blur: np.ndarray, *, steps: int, batch_size: int, seed: int
) -> Mixture:
    """Fit p(x | context) by Adam. Each batch adds noise of the size `blur` (c,) to the context."""
    rng = np.random.default_rng(seed)
    units = int(np.clip(len(x) // _STARS_A_UNIT, _UNITS // 4, _UNITS))
    sizes = list(pairwise([context.shape[1], units, units, _OUTPUTS * COMPONENTS]))
    weights, first, second = np.zeros((3, sum((n + 1) * m for n, m in sizes)), np.float32)
    parts = np.split(weights, np.cumsum([(n + 1) * m for n, m in sizes])[:-1])
    layers = [part.reshape(n + 1, m) for part, (n, m) in zip(parts, sizes, strict=True)]
    for layer, gain in zip(layers, (1.5, 1.0, 0.1), strict=True):
        layer[:] = rng.normal(0, gain / np.sqrt(len(layer)), layer.shape)
    bias = layers[-1][-1].reshape(_OUTPUTS, COMPONENTS)
    bias[1:3], bias[3:5] = rng.normal(0, 0.5, (2, COMPONENTS)), np.linspace(-1.2, 0.3, COMPONENTS)

    mixture, table = Mixture(layers), np.hstack([x, context], dtype=np.float32)
    noise = (rng.standard_normal((16 * batch_size, len(blur))) * blur).astype(np.float32)
    for step in range(steps):
        batch = table.take(rng.integers(len(table), size=batch_size), axis=0)
        blurred = batch[:, 2:] + noise[rng.integers(15 * batch_size) :][:batch_size]
        gradient = np.concatenate([g.ravel() for g in mixture.gradients(batch[:, :2], blurred)])
        done = (step + 0.5) / steps
        rate = _RATE * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
        _adam(weights, gradient, first, second, rate, step + 1)
    return mixture


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _adam(
    weights: np.ndarray,
    gradient: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    rate: float,
    step: int,
) -> None:
    scale = min(_CLIP / (np.sqrt((gradient * gradient).sum()) + EPSILON), 1.0)
    rate *= np.sqrt(1 - _BETA2**step) / (1 - BETA1**step)
    for i in range(len(weights)):
        g = gradient[i] * scale + 1e-15  # an idle unit's moments would become slow denormals
        first[i] += (1 - BETA1) * (g - first[i])
        second[i] += (1 - _BETA2) * (g * g - second[i])
        weights[i] += rate * first[i] / (np.sqrt(second[i]) + EPSILON)


@njit(cache=True, nogil=True, fastmath=True)
def _where_active(slope: np.ndarray, values: np.ndarray) -> np.ndarray:
    for i in range(len(slope)):
        for j in range(slope.shape[1]):
            slope[i, j] = slope[i, j] if values[i, j] > 0 else 0
    return slope


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _exp(x: np.float32) -> np.float32:
    """Good to 1e-5 from -40 to 10, and, unlike the library's, it runs on vectors."""
    t = min(max(x, np.float32(-40)), np.float32(10)) * np.float32(1 / 32)
    y = np.float32(1)
    for n in (8, 7, 6, 5, 4, 3, 2, 1):
        y = np.float32(1) + y * t * np.float32(1 / n)
    for _ in range(5):
        y *= y
    return y


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _head(outputs: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln p (n,) of x (2, n), and its slope in each of the outputs (6 components, n)."""
    n, one, least = x.shape[1], np.float32(1), np.float32(_NARROWEST)
    given = outputs.reshape(_OUTPUTS, COMPONENTS, n)
    slopes, parts = np.empty_like(given), np.empty((COMPONENTS, n), np.float32)
    total, weights = np.full(n, 1e-25, np.float32), np.zeros(n, np.float32)
    for k in range(COMPONENTS):
        for i in range(n):
            parts[k, i] = _exp(given[3, k, i])
        for i in range(n):
            slopes[4, k, i] = _exp(given[4, k, i])
        for i in range(n):
            slopes[0, k, i] = _exp(max(given[0, k, i], np.float32(-20)))
        for i in range(n):
            wide, tall, shear = parts[k, i], slopes[4, k, i], given[5, k, i]
            over_x, over_y = one / (wide + least), one / (tall + least)
            a = (x[0, i] - given[1, k, i]) * over_x
            free = (x[1, i] - given[2, k, i]) * over_y
            b = free - shear * a
            parts[k, i] = slopes[0, k, i] * over_x * over_y * _exp((a * a + b * b) / np.float32(-2))
            slopes[1, k, i], slopes[2, k, i] = (a - b * shear) * over_x, b * over_y
            slopes[3, k, i] = (a * (a - b * shear) - one) * wide * over_x
            slopes[4, k, i], slopes[5, k, i] = (b * free - one) * tall * over_y, a * b
        total += parts[k]
        weights += slopes[0, k]
    for k in range(COMPONENTS):
        for i in range(n):
            parts[k, i] = max(parts[k, i] / total[i], np.float32(1e-9))
            slopes[0, k, i] = parts[k, i] - slopes[0, k, i] / weights[i]
        for j in range(1, _OUTPUTS):
            for i in range(n):
                slopes[j, k, i] *= parts[k, i]
    return np.log(total / weights) - np.float32(np.log(2 * np.pi)), slopes.reshape(outputs.shape)
