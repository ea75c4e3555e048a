"""The network of `scoring.mixtures`, its gradient and Adam, with the flows' compiled layers.

`work` holds one tile: the rows of the inputs and of each layer, and then those of their gradients.
`rows` has the first row of the inputs and of each layer, and then the number of all.

numba renews its cache only when this file changes: touch it after editing what it imports.
"""

import numpy as np
from numba import njit

from vmduck.scoring.cpu.kernel import entry_point
from vmduck.scoring.cpu.primitives import (
    PANEL,
    STRIDE,
    TILE,
    add_gradient,
    backward_layer,
    forward_layer,
)
from vmduck.scoring.cpu.simd import advance, pointer
from vmduck.scoring.training import BETA1, EPSILON

COMPONENTS = 6
OUTPUTS = 6  # of each component: its ln weight, two means, two ln widths and a shear
_NARROWEST = 0.04  # the least width
_BETA2, _CLIP = 0.99, 2.0


@entry_point
def train(
    rows: np.ndarray,
    panels: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
    batches: np.ndarray,
    noises: np.ndarray,
    starts: np.ndarray,
    rates: np.ndarray,
) -> None:
    """An Adam step for each of batches (steps, batch), with the `noises` from its start added.

    `state` (4, packed weights) is the weights, the last gradient and Adam's moments.
    """
    batch = np.empty((batches.shape[1], table.shape[1]), np.float32)
    for step in range(len(batches)):
        for k in range(len(batch)):
            for column in range(table.shape[1]):
                batch[k, column] = (
                    table[batches[step, k], column] + noises[starts[step] + k, column]
                )
        evaluate(rows, panels, work, state, batch, np.float32(1 / len(batch)))
        _adam(state[0], state[1], state[2], state[3], rates[step], step + 1)


@entry_point
def evaluate(
    rows: np.ndarray,
    panels: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
    share: np.float32,
) -> np.ndarray:
    """ln p of each row of the table, which is x and then its context.

    `state[1]` becomes `share` times the sum of their gradients.
    """
    weights, tile, layers = pointer(state), pointer(work), len(rows) - 2
    gradient, delta = advance(weights, state.shape[1]), advance(tile, rows[-1] * STRIDE)
    x, logs = np.zeros((2, TILE), np.float32), np.empty(len(table), np.float32)
    outputs = np.empty((OUTPUTS * COMPONENTS, TILE), np.float32)
    for at in range(state.shape[1]):
        gradient[at] = 0.0
    for start in range(0, len(table), TILE):
        n = min(TILE, len(table) - start)
        for k in range(n):
            x[0, k], x[1, k] = table[start + k, 0], table[start + k, 1]
            for column in range(2, table.shape[1]):
                work[column - 2, k] = table[start + k, column]
        for layer in range(layers):
            first, count = rows[layer + 1], (rows[layer + 2] - rows[layer + 1]) // PANEL
            own = advance(pointer(panels), (first - rows[1]) // PANEL * 2)
            h, out = advance(tile, rows[layer] * STRIDE), advance(tile, first * STRIDE)
            floor = np.float32(0.0 if layer < layers - 1 else -np.inf)
            forward_layer(weights, own, count, h, out, TILE, floor)
        for row in range(len(outputs)):
            made = advance(tile, (rows[-2] + row) * STRIDE)
            for k in range(TILE):
                outputs[row, k] = made[k]
        log_p, slopes = _head(outputs, x)
        for k in range(n):
            logs[start + k] = log_p[k]
        if share == 0:
            continue
        for row in range(len(outputs)):
            wanted = advance(delta, (rows[-2] + row) * STRIDE)
            for k in range(TILE):
                wanted[k] = share * slopes[row, k] if k < n else np.float32(0)
        for layer in range(layers - 1, -1, -1):
            first, count = rows[layer + 1], (rows[layer + 2] - rows[layer + 1]) // PANEL
            own = advance(pointer(panels), (first - rows[1]) // PANEL * 2)
            h, d_out = advance(tile, rows[layer] * STRIDE), advance(delta, first * STRIDE)
            add_gradient(gradient, own, count, h, d_out, TILE)
            if layer:
                dh = advance(delta, rows[layer] * STRIDE)
                backward_layer(weights, own, count, h, dh, d_out, TILE, np.float32(0.0))
    return logs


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


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def vector_exp(x: np.float32) -> np.float32:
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
    given = outputs.reshape(OUTPUTS, COMPONENTS, n)
    slopes, parts = np.empty_like(given), np.empty((COMPONENTS, n), np.float32)
    total, weights = np.full(n, 1e-25, np.float32), np.zeros(n, np.float32)
    for k in range(COMPONENTS):
        for i in range(n):
            parts[k, i] = vector_exp(given[3, k, i])
        for i in range(n):
            slopes[4, k, i] = vector_exp(given[4, k, i])
        for i in range(n):
            slopes[0, k, i] = vector_exp(max(given[0, k, i], np.float32(-20)))
        for i in range(n):
            wide, tall, shear = parts[k, i], slopes[4, k, i], given[5, k, i]
            over_x, over_y = one / (wide + least), one / (tall + least)
            a = (x[0, i] - given[1, k, i]) * over_x
            free = (x[1, i] - given[2, k, i]) * over_y
            b = free - shear * a
            parts[k, i] = (
                slopes[0, k, i] * over_x * over_y * vector_exp((a * a + b * b) / np.float32(-2))
            )
            slopes[1, k, i], slopes[2, k, i] = (a - b * shear) * over_x, b * over_y
            slopes[3, k, i] = (a * (a - b * shear) - one) * wide * over_x
            slopes[4, k, i], slopes[5, k, i] = (b * free - one) * tall * over_y, a * b
        total += parts[k]
        weights += slopes[0, k]
    for k in range(COMPONENTS):
        for i in range(n):
            parts[k, i] = max(parts[k, i] / total[i], np.float32(1e-9))
            slopes[0, k, i] = parts[k, i] - slopes[0, k, i] / weights[i]
        for j in range(1, OUTPUTS):
            for i in range(n):
                slopes[j, k, i] *= parts[k, i]
    return np.log(total / weights) - np.float32(np.log(2 * np.pi)), slopes.reshape(outputs.shape)
