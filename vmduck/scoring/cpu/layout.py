"""Where the compiled kernel keeps a network's weights and activations."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from vmduck.scoring.cpu.primitives import PANEL
from vmduck.scoring.cpu.simd import LANES
from vmduck.scoring.network import Network


class Sizes(NamedTuple):
    """A block's activations are its input rows, then each layer's rows, in whole panels."""

    features: int
    context: int
    blocks: int
    layers: int  # in a block, the last one included
    block_floats: int  # packed weights of a block
    block_rows: int  # ends with (u, shift) for each feature


@dataclass(frozen=True)
class Layout:
    sizes: Sizes
    rows: np.ndarray  # (layers + 2,) first row of the inputs and of each layer, then block_rows
    panels: np.ndarray  # (panels, 2) offset and number of inputs, layer after layer
    source: np.ndarray  # (block_floats,) index into a block of Network's weights, or -1 for none

    def pack(self, weights: np.ndarray) -> np.ndarray:
        """Network's weights (blocks, block_size) as the kernel reads them."""
        packed = aligned_zeros(len(weights), len(self.source))
        packed[:, self.source >= 0] = weights[:, self.source[self.source >= 0]]
        return packed

    def unpack(self, packed: np.ndarray, network: Network) -> np.ndarray:
        weights = np.zeros((network.blocks, len(network.block_mask)), np.float32)
        weights[:, self.source[self.source >= 0]] = packed[:, self.source >= 0]
        return weights


@cache
def layout_of(network: Network) -> Layout:
    index = np.where(network.block_mask, np.arange(len(network.block_mask)), -1)
    layers = network.layers(index)
    rows = [0, _round_up(network.context + network.features, PANEL)]
    panels: list[tuple[int, int]] = []
    source: list[int] = []
    for layer, (matrix, bias) in enumerate(layers):
        # Spare units go first in the last layer, beside the feature that reads nothing.
        spare = -len(bias) % PANEL
        units = (spare, 0) if layer == len(layers) - 1 else (0, spare)
        padded = np.pad(np.c_[bias, matrix], (units, (0, PANEL)), constant_values=-1)
        for panel in padded.reshape(-1, PANEL, padded.shape[1]):
            inputs = int((panel[:, 1:] >= 0).any(axis=0).sum())
            panels.append((len(source), inputs))
            source += panel[:, : 1 + _round_up(inputs, PANEL)].T.ravel().tolist()
        rows.append(rows[-1] + len(padded))
    source += [-1] * (-len(source) % LANES)
    sizes = Sizes(
        network.features, network.context, network.blocks, len(layers), len(source), rows[-1]
    )
    return Layout(sizes, np.array(rows, np.int64), np.array(panels, np.int64), np.array(source))


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A float32 matrix that starts on a cache line, so that no vector load straddles two."""
    memory = np.zeros(rows * columns + LANES, np.float32)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + rows * columns].reshape(rows, columns)


def _round_up(n: int, multiple: int) -> int:
    return n + -n % multiple
