"""What one flow's training consists of, whichever trainer runs it."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from vmduck.scoring.network import Network
from vmduck.settings.recipe import Recipe

BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8  # Adam's defaults (Kingma & Ba 2015)
CLIP_EPSILON = 1e-6  # as in torch.nn.utils.clip_grad_norm_
CHUNK_STEPS = 250  # batches are drawn, and progress is reported, this many steps at a time
RETRY_RATE = 0.3  # each new attempt multiplies the learning rate by this

Tick = Callable[[int], None]  # told how many more optimiser steps are done
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class FlowJob:
    """One flow to train. All its randomness comes from `seed` and `attempt`."""

    table: np.ndarray  # (N, columns) float32, C order; jobs may share it
    rows: np.ndarray  # the rows to train on
    context: tuple[int, ...]  # columns of the table
    features: tuple[int, ...]
    seed: tuple[int, ...]
    recipe: Recipe
    name: str = "a flow"
    score_rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    attempt: int = 1

    def rng(self, purpose: str) -> np.random.Generator:
        """An independent stream of random numbers for each purpose."""
        entropy = [int(part) % 2**64 for part in self.seed]
        key = (self.attempt, *purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))

    @property
    def network(self) -> Network:
        return network_for(self.recipe, len(self.features), len(self.context))

    @property
    def order(self) -> np.ndarray:
        """The flow's own order of the features."""
        return self.rng("order").permutation(len(self.features))

    @property
    def columns(self) -> np.ndarray:
        """The table's columns as the network reads them."""
        return np.array([*self.context, *np.array(self.features)[self.order]], np.int64)

    @property
    def steps(self) -> int:
        return count_steps(self.recipe, len(self.rows))

    def score_inputs(self) -> np.ndarray:
        """The network's inputs for `score_rows`, with the context held within the trained range.

        Between two sidebands a flow interpolates. Past the end of its only one, it would
        extrapolate to densities that are wrong by any number of orders of magnitude.
        """
        inputs = self.table.take(self.score_rows, axis=0)
        for column in self.context:
            seen = self.table[self.rows, column]
            inputs[:, column] = inputs[:, column].clip(seen.min(), seen.max())
        return inputs[:, self.columns]

    def initial_weights(self) -> np.ndarray:
        return self.network.initial_weights(self.rng("weights"))

    def learning_rates(self) -> np.ndarray:
        """(steps,) rates. The cycle has the shape and defaults of torch's OneCycleLR."""
        peak = self.recipe.learning_rate * RETRY_RATE ** (self.attempt - 1)
        if self.recipe.schedule == "constant":
            return np.full(self.steps, peak)
        step, turn = np.arange(self.steps), 0.3 * self.steps - 1
        height = (1 - np.cos(np.pi * np.interp(step, [0, turn], [0, 1]))) / 2
        falling = (1 + np.cos(np.pi * (step - turn) / (self.steps - 1 - turn))) / 2
        height = np.where(step < turn, height, falling)
        floor = np.where(step < turn, peak / 25, peak / 25e4)
        return floor + (peak - floor) * height

    def batches(self) -> Iterator[np.ndarray]:
        """Table rows (up to CHUNK_STEPS, batch_size), from one shuffled pass after another."""
        rng, size = self.rng("batches"), self.recipe.batch_size
        queue, rows = np.empty(0, np.int64), self.rows.astype(np.int64)  # which shuffles fastest
        for start in range(0, self.steps, CHUNK_STEPS):
            wanted = min(CHUNK_STEPS, self.steps - start) * size
            passes = math.ceil((wanted - len(queue)) / len(self.rows))
            if passes > 0:
                queue = np.concatenate([queue, *(rng.permutation(rows) for _ in range(passes))])
            yield queue[:wanted].reshape(-1, size)
            queue = queue[wanted:]


@dataclass(frozen=True)
class TrainedFlow:
    """The outcome of a job."""

    job: FlowJob
    losses: np.ndarray  # (steps,) mean -ln p of each batch
    log_prob: np.ndarray  # of the job's score_rows
    weights: np.ndarray | None  # None from nflows, whose network can differ from Network


class Trainer(Protocol):
    def train(self, jobs: Sequence[FlowJob], threads: int, tick: Tick) -> list[TrainedFlow]:
        """Train jobs that share a network and an optimiser."""


def network_for(recipe: Recipe, features: int, context: int) -> Network:
    return Network(features, context, recipe.blocks, recipe.hidden_layers, recipe.hidden_units)


def count_steps(recipe: Recipe, n_stars: int) -> int:
    """The optimiser steps of a flow with this many training stars."""
    steps = math.ceil(recipe.epochs * n_stars / recipe.batch_size)
    return min(steps, recipe.steps or steps)


def map_threads(
    work: Callable[[Item, Tick], Result], items: Sequence[Item], threads: int, tick: Tick
) -> list[Result]:
    """Run `work` on each item. After an error or Ctrl-C, running work ends at its next tick."""
    if threads <= 1 or len(items) <= 1:
        return [work(item, tick) for item in items]
    stopped, lock = threading.Event(), threading.Lock()

    def shared_tick(steps: int) -> None:
        if stopped.is_set():
            raise InterruptedError
        with lock:
            tick(steps)

    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(lambda item: work(item, shared_tick), items))
        finally:
            stopped.set()
