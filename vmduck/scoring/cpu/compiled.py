"""The CPU trainer: each thread takes one flow at a time through the compiled kernel."""

from collections.abc import Sequence

import numpy as np

from vmduck.scoring.cpu import kernel
from vmduck.scoring.cpu.layout import Layout, aligned_zeros, layout_of
from vmduck.scoring.cpu.primitives import STRIDE
from vmduck.scoring.network import Network
from vmduck.scoring.training import FlowJob, Tick, TrainedFlow, map_threads
from vmduck.settings.recipe import Recipe


class CompiledFlow:
    """One flow's packed weights and Adam state."""

    def __init__(self, network: Network, weights: np.ndarray) -> None:
        self.network = network
        self.layout: Layout = layout_of(network)
        sizes = self.layout.sizes
        self.state = aligned_zeros(5, sizes.blocks * sizes.block_floats)
        self.state[0] = self.layout.pack(weights).ravel()
        self.state[1] = np.tile(self.layout.source >= 0, sizes.blocks)
        work = aligned_zeros((sizes.blocks + 2) * sizes.block_rows + 2, STRIDE)
        self._memory = (sizes, self.layout.rows, self.layout.panels, work, self.state)
        self.steps = 0

    @property
    def weights(self) -> np.ndarray:
        return self.layout.unpack(self.state[0].reshape(self.network.blocks, -1), self.network)

    @property
    def gradient(self) -> np.ndarray:
        """That of the last batch, before clipping, shaped like the weights."""
        return self.layout.unpack(self.state[2].reshape(self.network.blocks, -1), self.network)

    def train(self, job: FlowJob, batches: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Take a step on each of batches (steps, batch) of the job's table. Returns the losses."""
        losses = np.empty(len(batches), np.float32)
        stars = _checked(job.table, job.columns, batches)
        clip, decay = job.recipe.clip or np.inf, job.recipe.weight_decay
        kernel.train(*self._memory, *stars, rates, losses, self.steps, float(clip), float(decay))
        self.steps += len(batches)
        return losses

    def log_prob(self, inputs: np.ndarray) -> np.ndarray:
        out = np.empty(len(inputs), np.float32)
        columns = np.arange(self.network.context + self.network.features)
        kernel.log_prob(*self._memory, *_checked(inputs, columns, np.arange(len(inputs))), out)
        return out


class CompiledTrainer:
    def train(self, jobs: Sequence[FlowJob], threads: int, tick: Tick) -> list[TrainedFlow]:
        return map_threads(_train, jobs, threads, tick)

    def log_prob(self, network: Network, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """ln p (n,) of inputs (n, context + features) under one flow."""
        return CompiledFlow(network, weights).log_prob(inputs)


def warm_up() -> None:
    """Compile the kernel, or load it from numba's cache. One build serves every network size."""
    job = FlowJob(np.zeros((1, 1), np.float32), np.arange(1), (), (0,), (0,), Recipe(steps=1))
    _train(job, lambda _: None)


def _train(job: FlowJob, tick: Tick) -> TrainedFlow:
    flow = CompiledFlow(job.network, job.initial_weights())
    rates, losses = job.learning_rates(), []
    for batches in job.batches():
        losses.append(flow.train(job, batches, rates[flow.steps :]))
        tick(len(batches))
    return TrainedFlow(job, np.concatenate(losses), flow.log_prob(job.score_inputs()), flow.weights)


def _checked(table: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The arrays in the types that the kernel expects, which itself checks no bounds."""
    for index, size in zip((rows, columns), table.shape, strict=True):
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise IndexError(f"an index lies outside a table of shape {table.shape}")
    indices = (np.ascontiguousarray(index, np.int64) for index in (columns, rows))
    return [np.ascontiguousarray(table, np.float32), *indices]
