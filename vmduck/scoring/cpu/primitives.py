"""The compiled kernel's elementary functions and masked matrix products.

Activations are rows of STRIDE floats, one row for each unit and one column for each star of a
tile. A matrix is stored as panels of four output units. A panel holds 4 biases, then 4 weights
for each input that its units read, so the masked part of a product is never visited. `panels`
points to an (offset, inputs) pair for each.
"""

import math
from typing import Any, TypeAlias

from numba import njit

from vmduck.scoring.cpu.simd import (
    HALF,
    LANES,
    advance,
    exponent,
    if_less,
    load,
    load_eight,
    load_half,
    splat,
    splat_half,
    store,
    to_bits,
    total,
    totals,
    truncate,
)

TILE = 128  # stars at a time: one layer's activations then fit in the L1 cache
STRIDE = TILE + 16  # a cache line more, so that rows fall in different cache sets
PANEL = 4

# numba's pointers and vectors
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Lanes: TypeAlias = Any

inner = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_LN2 = math.log(2)


@inlined
def power_of_two(n: Lanes) -> Lanes:
    """2 ** n for whole numbers n from -126 to 127."""
    return to_bits((n + 127.0) * 2.0**23)


@inlined
def exp_negative(x: Lanes) -> Lanes:
    """exp(x) for x <= 0. It levels off at exp(-20), which keeps slow denormals out of gradients."""
    x = if_less(-20.0, x, x, -20.0)
    n = truncate(x * (1 / _LN2) - 0.5)
    r = x - n * _LN2
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * power_of_two(n)


@inlined
def log_one_plus(x: Lanes) -> Lanes:
    """ln(1 + x) for x from 0 to 1, as 2 atanh(x / (2 + x))."""
    s = x / (2.0 + x)
    t = s * s
    return s * (2.0 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9 + t * (2 / 11))))))


@inlined
def log(x: Lanes) -> Lanes:
    """ln(x) for positive, normal x."""
    n = exponent(x)
    return n * _LN2 + log_one_plus(x * power_of_two(0.0 - n) - 1.0)


@inner
def forward_layer(
    weights: Floats, panels: Ints, count: int, x: Floats, y: Floats, stars: int, floor: float
) -> None:
    """y = max(W x + b, floor) for `count` panels."""
    for panel in range(count):
        bias, inputs = advance(weights, panels[2 * panel]), panels[2 * panel + 1]
        for star in range(0, stars, LANES):
            a, b, c, d = splat(bias[0]), splat(bias[1]), splat(bias[2]), splat(bias[3])
            w, row = bias, advance(x, star)
            for _ in range(inputs):
                w, value = advance(w, PANEL), load(row, 0)
                a += w[0] * value
                b += w[1] * value
                c += w[2] * value
                d += w[3] * value
                row = advance(row, STRIDE)
            out = advance(y, panel * PANEL * STRIDE + star)
            store(out, 0, if_less(a, floor, floor, a))
            store(out, STRIDE, if_less(b, floor, floor, b))
            store(out, 2 * STRIDE, if_less(c, floor, floor, c))
            store(out, 3 * STRIDE, if_less(d, floor, floor, d))


@inner
def backward_layer(
    weights: Floats,
    panels: Ints,
    count: int,
    x: Floats,
    dx: Floats,
    dy: Floats,
    stars: int,
    floor: float,
) -> None:
    """dx = Wᵀ dy where x > floor, and 0 elsewhere, for the inputs that the layer reads."""
    first = 0
    for unit in range(0, panels[2 * count - 1], PANEL):
        while panels[2 * first + 1] <= unit:
            first += 1
        column = advance(weights, PANEL + PANEL * unit)
        for star in range(0, stars, LANES):
            a = b = c = d = splat(0.0)
            row = advance(dy, first * PANEL * STRIDE + star)
            for panel in range(first, count):
                w = advance(column, panels[2 * panel])
                for k in range(PANEL):
                    value = load(row, k * STRIDE)
                    a += w[k] * value
                    b += w[PANEL + k] * value
                    c += w[2 * PANEL + k] * value
                    d += w[3 * PANEL + k] * value
                row = advance(row, PANEL * STRIDE)
            row, out = advance(x, unit * STRIDE + star), advance(dx, unit * STRIDE + star)
            store(out, 0, if_less(floor, load(row, 0), a, 0.0))
            store(out, STRIDE, if_less(floor, load(row, STRIDE), b, 0.0))
            store(out, 2 * STRIDE, if_less(floor, load(row, 2 * STRIDE), c, 0.0))
            store(out, 3 * STRIDE, if_less(floor, load(row, 3 * STRIDE), d, 0.0))


@inner
def add_gradient(grad: Floats, panels: Ints, count: int, x: Floats, dy: Floats, stars: int) -> None:
    """Add dy xᵀ to the gradient of the weights, and the sums of dy to that of the biases."""
    for panel in range(count):
        out, rows = advance(grad, panels[2 * panel]), advance(dy, panel * PANEL * STRIDE)
        a = b = c = d = splat(0.0)
        for star in range(0, stars, LANES):
            a += load(rows, star)
            b += load(rows, STRIDE + star)
            c += load(rows, 2 * STRIDE + star)
            d += load(rows, 3 * STRIDE + star)
        out[0] += total(a)
        out[1] += total(b)
        out[2] += total(c)
        out[3] += total(d)
        for unit in range(0, panels[2 * panel + 1], 2):
            a0 = b0 = c0 = d0 = a1 = b1 = c1 = d1 = splat_half(0.0)
            pair = advance(x, unit * STRIDE)
            for star in range(0, stars, HALF):
                x0, x1 = load_half(pair, star), load_half(pair, STRIDE + star)
                value = load_half(rows, star)
                a0, a1 = a0 + value * x0, a1 + value * x1
                value = load_half(rows, STRIDE + star)
                b0, b1 = b0 + value * x0, b1 + value * x1
                value = load_half(rows, 2 * STRIDE + star)
                c0, c1 = c0 + value * x0, c1 + value * x1
                value = load_half(rows, 3 * STRIDE + star)
                d0, d1 = d0 + value * x0, d1 + value * x1
            at = PANEL + PANEL * unit
            store(out, at, load_eight(out, at) + totals((a0, b0, c0, d0, a1, b1, c1, d1)))
