"""A dense ReLU classifier, trained by cross-entropy with the flows' compiled layers.

A one-block flow of one feature is a dense network of its context. So a classifier is a `Job` whose
context is the inputs and whose one feature is the label, 0 or 1. The block's shift is the logit.
The network never reads the label.

numba renews its cache only when this file changes: touch it after editing what it imports.
"""

import math
from collections.abc import Sequence

import numpy as np

from vmduck.scoring.cpu.compiled import CompiledFlow, _checked
from vmduck.scoring.cpu.kernel import _adam, _gather, entry_point
from vmduck.scoring.cpu.layout import Sizes
from vmduck.scoring.cpu.primitives import (
    PANEL,
    STRIDE,
    TILE,
    Floats,
    Ints,
    add_gradient,
    backward_layer,
    forward_layer,
    inner,
)
from vmduck.scoring.cpu.simd import advance, pointer
from vmduck.scoring.training import FlowJob, Tick, TrainedFlow, map_threads

_MAX_LOGIT = 20.0  # in the gradient, where smaller chances would become slow denormals


class Classifier(CompiledFlow):
    def train(self, job: FlowJob, batches: np.ndarray, rates: np.ndarray) -> np.ndarray:
        losses = np.empty(len(batches), np.float32)
        stars = _checked(job.table, job.columns, batches)
        clip, decay = job.recipe.clip or np.inf, job.recipe.weight_decay
        _train(*self._memory, *stars, rates, losses, self.steps, float(clip), float(decay))
        self.steps += len(batches)
        return losses

    def logits(self, inputs: np.ndarray) -> np.ndarray:
        """(n,) log odds of label 1, for inputs (n, context)."""
        out = np.empty(len(inputs), np.float32)
        columns = np.arange(self.network.context)
        _predict(*self._memory, *_checked(inputs, columns, np.arange(len(inputs))), out)
        return out


class ClassifierTrainer:
    """Each fit's `log_prob` holds the logits of its job's `score_rows`."""

    def train(self, jobs: Sequence[FlowJob], threads: int, tick: Tick) -> list[TrainedFlow]:
        return map_threads(_fit, jobs, threads, tick)


def _fit(job: FlowJob, tick: Tick) -> TrainedFlow:
    classifier = Classifier(job.network, job.initial_weights())
    rates, losses = job.learning_rates(), []
    for batches in job.batches():
        losses.append(classifier.train(job, batches, rates[classifier.steps :]))
        tick(len(batches))
    logits = classifier.logits(job.score_inputs()[:, :-1])
    return TrainedFlow(job, np.concatenate(losses), logits, classifier.weights)


@inner
def forward_block(
    sizes: Sizes, rows: Ints, panels: Ints, weights: Floats, work: Floats, stars: int
) -> Floats:
    """Run the layers of one block. Returns its last row: the logits."""
    for layer in range(sizes.layers):
        start, end = rows[layer + 1], rows[layer + 2]
        forward_layer(
            weights,
            advance(panels, (start - rows[1]) // PANEL * 2),
            (end - start) // PANEL,
            advance(work, rows[layer] * STRIDE),
            advance(work, start * STRIDE),
            stars,
            np.float32(0.0 if layer < sizes.layers - 1 else -np.inf),
        )
    return advance(work, (sizes.block_rows - 1) * STRIDE)


@inner
def _backward(
    sizes: Sizes, rows: Ints, panels: Ints, weights: Floats, grad: Floats, work: Floats, stars: int
) -> None:
    """Add to `grad`. The second block of `work` ends with the gradient of the logits."""
    delta = advance(work, sizes.block_rows * STRIDE)
    for layer in range(sizes.layers - 1, -1, -1):
        start, count = rows[layer + 1], (rows[layer + 2] - rows[layer + 1]) // PANEL
        own = advance(panels, (start - rows[1]) // PANEL * 2)
        h, dh = advance(work, rows[layer] * STRIDE), advance(delta, rows[layer] * STRIDE)
        d_out = advance(delta, start * STRIDE)
        add_gradient(grad, own, count, h, d_out, stars)
        if layer:
            backward_layer(weights, own, count, h, dh, d_out, stars, np.float32(0.0))


@entry_point
def _train(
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
    """As `kernel.train`."""
    size, batch = state.shape[1], batches.shape[1]
    weights, tile = pointer(state), pointer(work)
    grad, labels = advance(weights, 2 * size), advance(tile, sizes.context * STRIDE)
    d_logits = advance(tile, (2 * sizes.block_rows - 1) * STRIDE)
    for step in range(batches.shape[0]):
        for at in range(size):
            grad[at] = 0.0
        loss = 0.0
        for start in range(0, batch, TILE):
            n = TILE if start + TILE < batch else batch - start
            picks = advance(pointer(batches), step * batch + start)
            stars = _gather(
                tile, pointer(table), table.shape[1], pointer(columns), columns.size, picks, n
            )
            logits = forward_block(sizes, pointer(rows), pointer(panels), weights, tile, stars)
            for star in range(n):
                z = logits[star]
                e = math.exp(-min(abs(z), _MAX_LOGIT))
                loss += max(z, 0.0) - z * labels[star] + math.log(1 + e)
                d_logits[star] = ((e if z < 0 else 1.0) / (1 + e) - labels[star]) / batch
            for star in range(n, stars):
                d_logits[star] = 0.0
            _backward(sizes, pointer(rows), pointer(panels), weights, grad, tile, stars)
        losses[step] = loss / batch
        _adam(weights, size, steps_before + step + 1, rates[step], clip, decay)


@entry_point
def _predict(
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
    tile = pointer(work)
    for start in range(0, picks.size, TILE):
        n = TILE if start + TILE < picks.size else picks.size - start
        part = advance(pointer(picks), start)
        stars = _gather(
            tile, pointer(table), table.shape[1], pointer(columns), columns.size, part, n
        )
        logits = forward_block(sizes, pointer(rows), pointer(panels), pointer(weights), tile, stars)
        for star in range(n):
            out[start + star] = logits[star]
