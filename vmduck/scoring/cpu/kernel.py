"""The flow of `network`, its gradient and Adam, compiled for a CPU.

`work` holds one tile's activations: Sizes.block_rows rows for each block, then a block of which
only the inputs (the final noise) are used, then a block of gradients, then the row of ln p.

numba renews its cache only when this file changes: touch it after editing what it imports.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from vmduck.scoring.cpu.layout import Sizes
from vmduck.scoring.cpu.primitives import (
    PANEL,
    STRIDE,
    TILE,
    Floats,
    Ints,
    add_gradient,
    backward_layer,
    exp_negative,
    forward_layer,
    inner,
    log,
    log_one_plus,
)
from vmduck.scoring.cpu.simd import (
    LANES,
    advance,
    if_less,
    load,
    pointer,
    splat,
    sqrt,
    store,
    total,
)
from vmduck.scoring.network import HALF_LOG_TWO_PI, MIN_SCALE
from vmduck.scoring.training import BETA1, BETA2, CLIP_EPSILON, EPSILON

_TINY = 1e-30  # Adam's moments for a dead unit would otherwise decay into slow denormals


def entry_point(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        # Beside a read-only install, numba turns to the user's cache folder.
        return njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write at all
        return njit(**options)(function)


@inner
def _gather(
    work: Floats, table: Floats, width: int, columns: Ints, inputs: int, picks: Ints, n: int
) -> int:
    """Copy n rows of the table into a tile, repeating the last to fill its final vector."""
    stars = (n + LANES - 1) // LANES * LANES
    for star in range(stars):
        row = advance(table, width * picks[star if star < n else n - 1])
        for column in range(inputs):
            work[column * STRIDE + star] = row[columns[column]]
    return stars


@inner
def _forward(
    sizes: Sizes, rows: Ints, panels: Ints, weights: Floats, work: Floats, stars: int
) -> Floats:
    """The row of ln p. Each (u, shift) is replaced by (sigmoid(u), scale) for the way back."""
    features, context, blocks, layers, block_floats, block_rows = sizes
    log_p = advance(work, (blocks + 2) * block_rows * STRIDE)
    for star in range(0, stars, LANES):
        store(log_p, star, splat(-features * HALF_LOG_TWO_PI))
    for _ in range(blocks):
        for layer in range(layers):
            start, end = rows[layer + 1], rows[layer + 2]
            forward_layer(
                weights,
                advance(panels, (start - rows[1]) // PANEL * 2),
                (end - start) // PANEL,
                advance(work, rows[layer] * STRIDE),
                advance(work, start * STRIDE),
                stars,
                np.float32(0.0 if layer < layers - 1 else -np.inf),
            )
        following = advance(work, block_rows * STRIDE)
        for star in range(0, stars, LANES):
            for row in range(context):
                store(following, row * STRIDE + star, load(work, row * STRIDE + star))
            volume = splat(1.0)
            for feature in range(features):
                out = advance(following, 2 * (feature - features) * STRIDE + star)
                u, x = load(out, 0), load(work, (context + feature) * STRIDE + star)
                e = exp_negative(if_less(u, 0.0, u, 0.0 - u))
                scale = if_less(u, 0.0, 0.0, u) + log_one_plus(e) + MIN_SCALE
                y = scale * x + load(out, STRIDE)
                store(following, (context + features - 1 - feature) * STRIDE + star, y)
                store(out, 0, if_less(u, 0.0, e, 1.0) / (1.0 + e))
                store(out, STRIDE, scale)
                volume *= scale
            store(log_p, star, load(log_p, star) + log(volume))
        work, weights = following, advance(weights, block_floats)
    for row in range(context, context + features):
        for star in range(0, stars, LANES):
            z = load(work, row * STRIDE + star)
            store(log_p, star, load(log_p, star) - 0.5 * z * z)
    return log_p


@inner
def _backward(
    sizes: Sizes,
    rows: Ints,
    panels: Ints,
    weights: Floats,
    grad: Floats,
    work: Floats,
    shares: Floats,
    stars: int,
) -> None:
    """Add to `grad` the gradient of -sum(shares * ln p), after `_forward`."""
    features, context, blocks, layers, block_floats, block_rows = sizes
    delta, outputs = advance(work, (blocks + 1) * block_rows * STRIDE), block_rows - 2 * features
    for row in range(context, context + features):
        for star in range(0, stars, LANES):
            z = load(work, (blocks * block_rows + row) * STRIDE + star)
            store(delta, row * STRIDE + star, z * load(shares, star))
    for block in range(blocks - 1, -1, -1):
        saved = advance(work, block * block_rows * STRIDE)
        for feature in range(features):
            at = (outputs + 2 * feature) * STRIDE
            for star in range(0, stars, LANES):
                dy = load(delta, (context + features - 1 - feature) * STRIDE + star)
                x = load(saved, (context + feature) * STRIDE + star)
                sigmoid, scale = load(saved, at + star), load(saved, at + STRIDE + star)
                store(delta, at + star, (dy * x - load(shares, star) / scale) * sigmoid)
                store(delta, at + STRIDE + star, dy)
                store(saved, at + star, dy * scale)  # the part of dx that bypasses the MADE
        block_weights = advance(weights, block * block_floats)
        block_grad = advance(grad, block * block_floats)
        for layer in range(layers - 1, -1, -1):
            start, count = rows[layer + 1], (rows[layer + 2] - rows[layer + 1]) // PANEL
            own = advance(panels, (start - rows[1]) // PANEL * 2)
            h, dh = advance(saved, rows[layer] * STRIDE), advance(delta, rows[layer] * STRIDE)
            d_out = advance(delta, start * STRIDE)
            add_gradient(block_grad, own, count, h, d_out, stars)
            if layer or block:
                floor = np.float32(0.0 if layer else -np.inf)
                backward_layer(block_weights, own, count, h, dh, d_out, stars, floor)
        inputs_read = panels[(rows[2] - rows[1]) // PANEL * 2 - 1]
        for feature in range(features):
            row = context + feature
            for star in range(0, stars, LANES):
                dx = load(saved, (outputs + 2 * feature) * STRIDE + star)
                if row < inputs_read:
                    dx += load(delta, row * STRIDE + star)
                store(delta, row * STRIDE + star, dx)


@inner
def _adam(state: Floats, size: int, step: int, rate: float, clip: float, decay: float) -> None:
    weights, mask, grad = state, advance(state, size), advance(state, 2 * size)
    means, squares = advance(state, 3 * size), advance(state, 4 * size)
    norm = splat(0.0)
    for at in range(0, size, LANES):
        g = load(grad, at) * load(mask, at)
        store(grad, at, g)
        norm += g * g
    shrink = clip / (math.sqrt(total(norm)) + CLIP_EPSILON)
    shrink = shrink if shrink < 1.0 else 1.0
    rate /= 1 - math.pow(BETA1, float(step))
    correction = 1 / (1 - math.pow(BETA2, float(step)))
    for at in range(0, size, LANES):
        w = load(weights, at)
        g = load(grad, at) * shrink + w * decay
        mean = load(means, at) * BETA1 + g * (1 - BETA1)
        mean = if_less(if_less(mean, 0.0, 0.0 - mean, mean), _TINY, 0.0, mean)
        square = load(squares, at) * BETA2 + (g * g * (1 - BETA2) + _TINY)
        store(means, at, mean)
        store(squares, at, square)
        store(weights, at, w - mean * rate / (sqrt(square * correction) + EPSILON))


@entry_point
def train(
    sizes: Sizes,
    rows: np.ndarray,
    panels: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
    columns: np.ndarray,
    batches: np.ndarray,
    rates: np.ndarray,
    losses: np.ndarray,
    steps_before: int,
    clip: float,
    decay: float,
) -> None:
    """One Adam step for each of batches (steps, batch), which are rows of the table.

    `state` (5, packed weights) is the weights, their mask, the last gradient and Adam's moments.
    """
    size, batch = state.shape[1], batches.shape[1]
    weights, tile = pointer(state), pointer(work)
    grad, shares = advance(weights, 2 * size), advance(tile, work.size - STRIDE)
    for step in range(batches.shape[0]):
        for at in range(0, size, LANES):
            store(grad, at, splat(0.0))
        loss = splat(0.0)
        for start in range(0, batch, TILE):
            n = TILE if start + TILE < batch else batch - start
            picks = advance(pointer(batches), step * batch + start)
            stars = _gather(
                tile, pointer(table), table.shape[1], pointer(columns), columns.size, picks, n
            )
            for star in range(stars):
                shares[star] = 1 / batch if star < n else 0.0
            log_p = _forward(sizes, pointer(rows), pointer(panels), weights, tile, stars)
            for star in range(0, stars, LANES):
                loss -= load(log_p, star) * load(shares, star)
            _backward(sizes, pointer(rows), pointer(panels), weights, grad, tile, shares, stars)
        losses[step] = total(loss)
        _adam(weights, size, steps_before + step + 1, rates[step], clip, decay)


@entry_point
def log_prob(
    sizes: Sizes,
    rows: np.ndarray,
    panels: np.ndarray,
    work: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    columns: np.ndarray,
    picks: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write into `out` ln p of the picked rows of the table."""
    tile = pointer(work)
    for start in range(0, picks.size, TILE):
        n = TILE if start + TILE < picks.size else picks.size - start
        part = advance(pointer(picks), start)
        stars = _gather(
            tile, pointer(table), table.shape[1], pointer(columns), columns.size, part, n
        )
        log_p = _forward(sizes, pointer(rows), pointer(panels), pointer(weights), tile, stars)
        for star in range(n):
            out[start + star] = log_p[star]
