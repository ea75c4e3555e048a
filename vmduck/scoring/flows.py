"""Fitting conditional flows to arrays whose columns are already of order one.

>>> rng = np.random.default_rng(0)
>>> context = rng.normal(size=(2000, 1))
>>> flow = fit_flow(context + rng.normal(size=(2000, 2)), context, seed=1)
>>> flow.sample(5, context[:5], seed=2).shape
(5, 2)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vmduck.errors import VmduckError
from vmduck.scoring.devices import choose_trainer, own_trainer
from vmduck.scoring.network import Network
from vmduck.scoring.training import FlowJob, TrainedFlow, Trainer
from vmduck.settings.recipe import Recipe, load_recipe

MAX_FEATURES = 6  # the kernel multiplies a block's scales in float32 before taking their log
CURVE_POINTS = 30
_DIVERGED_NATS = 5.0  # for each feature, above the loss of the untrained flow


@dataclass(frozen=True)
class Flow:
    """A trained density p(x | context)."""

    network: Network
    weights: np.ndarray
    order: np.ndarray  # the columns of x in the order the network reads them
    loss_curve: np.ndarray
    device: str

    def log_prob(self, x: np.ndarray, context: np.ndarray | None = None) -> np.ndarray:
        """ln p (n,) float32 of x (n, features) given context (n, context)."""
        x = _matrix(x, "features", len(x), self.network.features)
        context = _matrix(context, "context", len(x), self.network.context)
        inputs = np.hstack([context, x[:, self.order]])
        return own_trainer(self.device).log_prob(self.network, self.weights, inputs)

    def sample(self, n: int, context: np.ndarray | None = None, *, seed: int = 0) -> np.ndarray:
        """(n, features) draws, one for each row of context (n, context)."""
        context = _matrix(context, "context", n, self.network.context)
        noise = np.random.default_rng(seed).standard_normal((n, len(self.order)), np.float32)
        return self.network.invert(self.weights, noise, context)[:, np.argsort(self.order)]


def fit_flow(
    x: np.ndarray,
    context: np.ndarray | None = None,
    recipe: Recipe | None = None,
    *,
    seed: int = 0,
    device: str = "cpu",
) -> Flow:
    """Fit p(x | context) to x (n, 1 to 6) and context (n, c), by default with the anode recipe."""
    return fit_flows([(x, context)], recipe, seeds=[seed], device=device)[0]


def fit_flows(
    samples: Sequence[tuple[np.ndarray, np.ndarray | None]],
    recipe: Recipe | None = None,
    *,
    seeds: Sequence[int],
    threads: int = 1,
    device: str = "cpu",
) -> list[Flow]:
    """Fit an independent flow to each (x, context), as `fit_flow` does."""
    recipe = recipe or load_recipe("anode")
    if recipe.trainer != "stacked":
        raise VmduckError('Fitting a reusable flow needs a recipe with trainer = "stacked".')
    jobs = []
    for (x, context), seed in zip(samples, seeds, strict=True):
        x, context = _matrix(x, "features", len(x)), _matrix(context, "context", len(x))
        if not len(x) or not 1 <= x.shape[1] <= MAX_FEATURES:
            raise VmduckError(
                f"A flow needs at least one row and 1 to {MAX_FEATURES} features, not {x.shape}."
            )
        table = np.ascontiguousarray(np.hstack([context, x]))
        columns, split = tuple(range(table.shape[1])), context.shape[1]
        jobs.append(
            FlowJob(table, np.arange(len(x)), columns[:split], columns[split:], (seed,), recipe)
        )
    flows = []
    for fit in run_jobs(jobs, threads, device):
        assert fit.weights is not None
        flows.append(Flow(fit.job.network, fit.weights, fit.job.order, loss_curve(fit), device))
    return flows


def run_jobs(
    jobs: Sequence[FlowJob],
    threads: int,
    device: str,
    progress: Callable[[float], None] | None = None,
    trainer: Trainer | None = None,
) -> list[TrainedFlow]:
    """Train jobs that share an optimiser. One that diverges restarts, reseeded and slower."""
    total, done = sum(job.steps for job in jobs), 0

    def tick(steps: int) -> None:
        nonlocal done
        done += steps
        if progress:
            progress(min(1.0, done / total))

    fits: dict[int, TrainedFlow] = {}
    pending = dict(enumerate(jobs))
    while pending:
        first = next(iter(pending.values()))
        alike = {index: job for index, job in pending.items() if job.network == first.network}
        chosen = trainer or choose_trainer(first.recipe, device)
        for index, fit in zip(alike, chosen.train([*alike.values()], threads, tick), strict=True):
            job = pending.pop(index)
            if not diverged(fit):
                fits[index] = fit
            elif job.attempt < job.recipe.max_attempts:
                pending[index] = replace(job, attempt=job.attempt + 1)
            else:
                raise VmduckError(
                    f"Training {job.name} diverged in all {job.attempt} attempts. Lower the "
                    f"model's learning_rate (now {job.recipe.learning_rate:g}) or set its clip."
                )
    return [fits[index] for index in range(len(jobs))]


def diverged(fit: TrainedFlow) -> bool:
    """Whether a flow gave a value that is not finite, or ended far worse than it began."""
    arrays = (fit.losses, fit.log_prob, fit.weights)
    if not all(np.isfinite(array).all() for array in arrays if array is not None):
        return True
    end = np.median(np.array_split(fit.losses[::-1], CURVE_POINTS)[0])
    return bool(end > fit.losses[0] + _DIVERGED_NATS * len(fit.job.features))


def loss_curve(fit: TrainedFlow) -> np.ndarray:
    """(CURVE_POINTS,) mean losses over equal shares of the training."""
    losses = np.repeat(fit.losses, CURVE_POINTS).reshape(CURVE_POINTS, -1)
    return losses.mean(axis=1, dtype=np.float64).astype(np.float32)


def _matrix(
    values: np.ndarray | None, name: str, rows: int, width: int | None = None
) -> np.ndarray:
    matrix = np.asarray(np.empty((rows, 0)) if values is None else values, np.float32)
    if matrix.ndim != 2 or len(matrix) != rows or width not in (None, matrix.shape[1]):
        wanted = f"({rows}, {'columns' if width is None else width})"
        raise VmduckError(f"The flow's {name} array has shape {matrix.shape}; give {wanted}.")
    if not np.isfinite(matrix).all():
        raise VmduckError(f"The flow's {name} array is not finite in some rows; leave them out.")
    return matrix
