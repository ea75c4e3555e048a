"""`Network.invert` with the compiled layers.

numba renews its cache only when this file changes: touch it after editing what it imports.
"""

import numpy as np

from vmduck.scoring.cpu.classifier import forward_block
from vmduck.scoring.cpu.compiled import CompiledFlow, _checked
from vmduck.scoring.cpu.kernel import _gather, entry_point
from vmduck.scoring.cpu.layout import Sizes
from vmduck.scoring.cpu.primitives import STRIDE, TILE, exp_negative, log_one_plus
from vmduck.scoring.cpu.simd import LANES, advance, if_less, load, pointer, splat, store
from vmduck.scoring.network import MIN_SCALE


class Sampler(CompiledFlow):
    def invert(self, noise: np.ndarray, context: np.ndarray) -> np.ndarray:
        """The features (n, features) that the flow maps to `noise`, given context (n, context)."""
        out = np.empty((len(noise), self.network.features), np.float32)
        columns = np.arange(self.network.context + self.network.features)
        inputs = _checked(np.hstack([context, noise]), columns, np.arange(len(noise)))
        _invert(*self._memory, *inputs, out)
        return out


@entry_point
def _invert(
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
    features, context, blocks, _, block_floats, block_rows = sizes
    tile = pointer(work)
    x, y = advance(tile, context * STRIDE), advance(tile, block_rows * STRIDE)
    for start in range(0, picks.size, TILE):
        n = TILE if start + TILE < picks.size else picks.size - start
        part = advance(pointer(picks), start)
        stars = _gather(
            tile, pointer(table), table.shape[1], pointer(columns), columns.size, part, n
        )
        for block in range(blocks - 1, -1, -1):
            own = advance(pointer(weights), block * block_floats)
            for feature in range(features):
                for star in range(0, stars, LANES):
                    at = feature * STRIDE + star
                    store(y, (features - 1 - feature) * STRIDE + star, load(x, at))
                    store(x, at, splat(0.0))
            for feature in range(features):
                forward_block(sizes, pointer(rows), pointer(panels), own, tile, stars)
                pair = advance(y, 2 * (feature - features) * STRIDE)
                for star in range(0, stars, LANES):
                    u, at = load(pair, star), feature * STRIDE + star
                    e = exp_negative(if_less(u, 0.0, u, 0.0 - u))
                    scale = if_less(u, 0.0, 0.0, u) + log_one_plus(e) + MIN_SCALE
                    store(x, at, (load(y, at) - load(pair, STRIDE + star)) / scale)
        for star in range(n):
            for feature in range(features):
                out[start + star, feature] = x[feature * STRIDE + star]
