"""Scores from a classifier of a window's stars against a reference without the stream.

In CATHODE (Hallin et al. 2021) the reference is drawn from the flow outside the window. In CWoLa
(Metodiev et al. 2017) it is the stars beside the window.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vmduck.errors import VmduckError
from vmduck.scoring.devices import kernel_works
from vmduck.scoring.flows import CURVE_POINTS, loss_curve, run_jobs
from vmduck.scoring.inputs import Window, WindowScores
from vmduck.scoring.training import FlowJob, Tick, TrainedFlow, map_threads
from vmduck.settings.recipe import Recipe

_FLOW_SHARE = 0.3  # of CATHODE's time, for the progress bar


@dataclass(frozen=True)
class Contest:
    """One window to score."""

    window: Window
    pm: np.ndarray  # (N,) mas/yr, along the window's axis
    signal: FlowJob  # ANODE's two flows: only their rows, columns and seeds matter to CWoLa
    control: FlowJob
    result: WindowScores  # to fill in


def classify_windows(
    contests: Sequence[Contest],
    recipe: Recipe,
    threads: int,
    device: str,
    progress: Callable[[float], None],
) -> None:
    """Fill in each contest's result. Flows train on `device`, and classifiers on the CPU."""
    if not kernel_works():
        raise VmduckError(f"The {recipe.method} model needs numba. Reinstall it, or use anode.")
    flows: Sequence[TrainedFlow | None] = [None] * len(contests)
    before, done = 0.0, 0
    if recipe.method == "cathode":
        before = _FLOW_SHARE
        controls = [contest.control for contest in contests]
        flows = run_jobs(controls, threads, device, lambda share: progress(before * share))

    def tick(windows: int) -> None:
        nonlocal done
        done += windows
        progress(before + (1 - before) * done / len(contests))

    def work(index: int, tick: Tick) -> None:
        _classify(contests[index], flows[index], lambda _: tick(0))
        tick(1)

    map_threads(work, range(len(contests)), threads, tick)


def _classify(contest: Contest, flow: TrainedFlow | None, alive: Callable[[float], None]) -> None:
    from vmduck.scoring.cpu.classifier import ClassifierTrainer

    job, recipe = contest.signal, contest.signal.recipe
    assert recipe.folds
    stars = job.table[job.rows]
    fold = job.rng("folds").permutation(len(stars)) % min(recipe.folds, len(stars))
    if flow:
        # The draws for a star share its context, so they are held out with it.
        parents = np.tile(np.arange(len(stars)), recipe.oversampling or 1)
        reference, inputs = _draw(flow, stars[parents]), (*job.context, *job.features)
        reference_fold = fold[parents]
    else:
        reference, inputs = job.table[_sidebands(contest)], job.features
        reference_fold = np.full(len(reference), -1)
    label = np.r_[np.ones(len(stars), "f4"), np.zeros(len(reference), "f4")]
    folds, scored = np.r_[fold, reference_fold], np.searchsorted(job.rows, job.score_rows)
    template = FlowJob(
        np.column_stack([np.vstack([stars, reference]), label]),
        rows=job.rows,
        context=inputs,
        features=(stars.shape[1],),
        seed=job.seed,
        recipe=_classifier_recipe(recipe),
        name=job.name.replace("the flow inside", "the classifier of"),
    )
    jobs = [
        replace(
            template,
            rows=np.flatnonzero(folds != k),
            seed=(*job.seed, k + 1),
            score_rows=scored[fold[scored] == k],
        )
        for k in range(fold.max() + 1)
    ]
    fits = run_jobs(jobs, 1, "cpu", alive, trainer=ClassifierTrainer())

    result = contest.result
    for k, fit in enumerate(fits):
        share = label[fit.job.rows].mean(dtype=np.float64)
        result.log_r[fold[scored] == k] = fit.log_prob - np.log(share / (1 - share))
    outside = loss_curve(flow) if flow else np.full(CURVE_POINTS, np.nan, "f4")
    result.loss_curve = np.stack([np.mean([loss_curve(fit) for fit in fits], axis=0), outside])
    result.loss_inside, result.loss_outside = result.loss_curve[:, -1].tolist()
    result.attempts = max(fit.job.attempt for fit in [*fits, flow] if fit)


def _classifier_recipe(recipe: Recipe) -> Recipe:
    return recipe.model_copy(
        update={
            "blocks": 1,
            "hidden_layers": recipe.classifier_layers,
            "hidden_units": recipe.classifier_units,
            "steps": recipe.classifier_steps,
            "epochs": recipe.classifier_epochs,
        }
    )


def _draw(flow: TrainedFlow, stars: np.ndarray) -> np.ndarray:
    """Rows like `stars` (n, columns), with the same context and features drawn from the flow."""
    from vmduck.scoring.cpu.sampler import Sampler

    job = flow.job
    assert flow.weights is not None
    seen = job.table[:, job.context][job.rows]
    context = stars[:, job.context].clip(seen.min(), seen.max())  # as in Job.score_inputs
    noise = job.rng("draws").standard_normal((len(stars), len(job.features)), np.float32)
    drawn = stars.copy()
    drawn[:, job.columns[1:]] = Sampler(job.network, flow.weights).invert(noise, context)
    # A rare draw from far in a flow's tail would swamp its batch's gradient.
    return np.nan_to_num(drawn).clip(job.table.min(), job.table.max())


def _sidebands(contest: Contest) -> np.ndarray:
    """The rows beside the window, or the nearest ones if those are too few to train on."""
    window, outside, recipe = contest.window, contest.control.rows, contest.signal.recipe
    assert recipe.sideband
    gap = np.maximum(window.low - contest.pm[outside], contest.pm[outside] - window.high)
    near = int((gap < recipe.sideband * (window.high - window.low)).sum())
    return np.sort(outside[np.argsort(gap, kind="stable")[: max(near, recipe.min_train_stars)]])
