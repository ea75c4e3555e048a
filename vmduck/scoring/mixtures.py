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

from vmduck.scoring.cpu import mixture_kernel
from vmduck.scoring.cpu.layout import aligned_zeros
from vmduck.scoring.cpu.mixture_kernel import COMPONENTS, OUTPUTS
from vmduck.scoring.cpu.primitives import PANEL, STRIDE

_UNITS = 64
_STARS_A_UNIT = 200  # a wider network would learn a small sample by heart
_RATE, _WARM_UP = 1.2e-2, 0.1


@dataclass(frozen=True)
class Mixture:
    """Each layer's last row is its bias. Its outputs fill whole panels of the kernel."""

    layers: list[np.ndarray]

    def log_prob(self, x: np.ndarray, context: np.ndarray) -> np.ndarray:
        """ln p (n,) of x (n, 2) given context (n, c)."""
        return mixture_kernel.evaluate(*self._packed(), _table(x, context), np.float32(0))

    def gradients(self, x: np.ndarray, context: np.ndarray) -> list[np.ndarray]:
        """Of the mean ln p, for each layer."""
        memory = self._packed()
        mixture_kernel.evaluate(*memory, _table(x, context), np.float32(1 / len(x)))
        return self._unpacked(memory[-1][1])

    def _packed(self) -> tuple[np.ndarray, ...]:
        """The kernel's rows, panels, work and state."""
        inputs = [len(layer) - 1 + (1 - len(layer)) % PANEL for layer in self.layers]
        rows = np.cumsum([0, *inputs, self.layers[-1].shape[1]])
        panels, parts = [], list[float]()
        for layer, n in zip(self.layers, inputs, strict=True):
            padded = np.pad(np.roll(layer, 1, axis=0), ((0, n + 1 - len(layer)), (0, 0)))
            for panel in np.hsplit(padded, layer.shape[1] // PANEL):
                panels.append((len(parts), n))
                parts += panel.ravel().tolist()
        state = aligned_zeros(4, len(parts))
        state[0] = parts
        return rows, np.array(panels), aligned_zeros(2 * rows[-1], STRIDE), state

    def _unpacked(self, packed: np.ndarray) -> list[np.ndarray]:
        layers = []
        for n, m in (layer.shape for layer in self.layers):
            own, packed = np.split(packed, [(n + (1 - n) % PANEL) * m])
            layers.append(
                np.roll(np.hstack(list(own.reshape(m // PANEL, -1, PANEL)))[:n], -1, axis=0)
            )
        return layers


def fit_mixture(
    x: np.ndarray, context: np.ndarray, blur: np.ndarray, *, steps: int, batch_size: int, seed: int
) -> Mixture:
    """Fit p(x | context) by Adam. Each batch adds noise of the size `blur` (c,) to the context."""
    rng = np.random.default_rng(seed)
    units = int(np.clip(len(x) // _STARS_A_UNIT, _UNITS // 4, _UNITS)) // PANEL * PANEL
    sizes = pairwise([context.shape[1], units, units, OUTPUTS * COMPONENTS])
    layers = [
        rng.normal(0, gain / np.sqrt(n + 1), (n + 1, m))
        for (n, m), gain in zip(sizes, (1.5, 1.0, 0.1), strict=True)
    ]
    bias = layers[-1][-1].reshape(OUTPUTS, COMPONENTS)
    bias[1:3], bias[3:5] = rng.normal(0, 0.5, (2, COMPONENTS)), np.linspace(-1.2, 0.3, COMPONENTS)

    noises = rng.standard_normal((16 * batch_size, len(blur))) * blur
    noises = _table(np.zeros((len(noises), 2)), noises)
    batches = rng.integers(len(x), size=(steps, batch_size), dtype=np.int32)
    starts, done = rng.integers(15 * batch_size, size=steps), (np.arange(steps) + 0.5) / steps
    rates = _RATE * np.minimum(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
    first = Mixture(layers)
    memory = first._packed()
    mixture_kernel.train(*memory, _table(x, context), batches, noises, starts, rates)
    return Mixture(first._unpacked(memory[-1][0]))


def _table(x: np.ndarray, context: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.hstack([x, context], dtype=np.float32))
