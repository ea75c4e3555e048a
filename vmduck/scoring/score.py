"""Anomaly scores for the search regions of a patch.

In ANODE (Nachman & Shih 2020) each window has two flows, conditional on the proper motion that
defines it: one trained on its stars, the other on all the rest. A star's score is the log of their
ratio. `contrast` estimates the same ratio with a classifier.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np

from vmduck.errors import VmduckError
from vmduck.scoring.contrast import Contest, classify_windows
from vmduck.scoring.devices import choose_trainer
from vmduck.scoring.features import PM_COLUMN, gaussian_columns, standard_columns
from vmduck.scoring.flows import loss_curve, run_jobs
from vmduck.scoring.inputs import TrainingStars, Window, WindowScores
from vmduck.scoring.training import FlowJob, count_steps
from vmduck.settings.recipe import Recipe

_TIMED_SECONDS = 0.3
_AMPLE = 500_000  # rows of a control region


def score_windows(
    stars: TrainingStars,
    windows: Sequence[Window],
    recipe: Recipe,
    *,
    threads: int,
    device: str = "auto",
    progress: Callable[[float], None] | None = None,
) -> list[WindowScores]:
    """Score the searchable stars of each window.

    They do not depend on `threads`, nor, without `pool_controls`, on the other windows.
    `progress` gets the fraction done; it may be called from any thread, but by one at a time.
    """
    results, contests = [], []
    table, motions = None, stars.pm.astype(np.float64)
    for window in windows:
        if window.axis not in (0, 1):
            raise VmduckError(f"A window's axis must be 0 or 1, not {window.axis!r}.")
        pm = motions[:, window.axis]
        inside = (window.low <= pm) & (pm < window.high)
        rows = np.flatnonzero(inside & stars.searchable.astype(bool))
        no_curve = np.empty((2, 0), np.float32)
        results.append(WindowScores(rows, np.zeros(len(rows), "f4"), np.nan, np.nan, no_curve, 0))
        if len(rows) and _trainable(recipe, len(pm), int(inside.sum())):
            if table is None:
                to_columns = gaussian_columns if recipe.features == "gaussian" else standard_columns
                table = to_columns(stars)
            signal, control = _window_jobs(table, window, inside, rows, recipe)
            contests.append(Contest(window, pm, signal, control, results[-1]))

    report = progress or (lambda _: None)
    if recipe.method == "anode":
        _compare_flows(contests, recipe, threads, device, report)
    else:
        classify_windows(contests, recipe, threads, device, report)
    _sharpen(contests, stars, recipe, threads)
    report(1.0)
    return results


def _sharpen(
    contests: Sequence[Contest], stars: TrainingStars, recipe: Recipe, threads: int
) -> None:
    """Add the fine detail, and each window's own noise, to what ranks the stars."""
    real = slice(len(stars.pm) - stars.n_copies)
    bonus = np.zeros(real.stop)
    if recipe.detail and contests:
        from vmduck.scoring.detail import detail_bonus

        bonus = detail_bonus(stars.position[real], stars.pm[real], recipe.detail, threads)
    for contest in contests:
        result, rng = contest.result, np.random.default_rng((contest.window.seed, 2))
        noise = rng.normal(0, recipe.dither, len(result.rows))
        result.lift = result.lift + bonus[result.rows] + noise


def _compare_flows(
    contests: Sequence[Contest],
    recipe: Recipe,
    threads: int,
    device: str,
    progress: Callable[[float], None],
) -> None:
    jobs = [job for contest in contests for job in (contest.signal, contest.control)]
    fits = run_jobs(jobs, threads, device, progress)
    outside = [fit.log_prob for fit in fits[1::2]]
    if recipe.pool_controls and contests:
        outside = _pooled(contests, outside)
    for contest, signal, control, background in zip(
        contests, fits[::2], fits[1::2], outside, strict=True
    ):
        result, floor = contest.result, _floor(contest, background, recipe.floor)
        result.log_r = (signal.log_prob - background).astype(np.float32)
        floored = np.logaddexp(signal.log_prob, floor) - np.logaddexp(background, floor)
        result.lift = floored - result.log_r if recipe.floor else 0.0
        result.loss_curve = np.stack([loss_curve(signal), loss_curve(control)])
        result.loss_inside, result.loss_outside = result.loss_curve[:, -1].tolist()
        result.attempts = max(signal.job.attempt, control.job.attempt)


def _pooled(contests: Sequence[Contest], logs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each star's mean density over the windows of one axis that hold it. None saw it."""
    sums = np.full((2, len(contests[0].pm)), -np.inf)
    counts, places = np.zeros(sums.shape), [(c.window.axis, c.result.rows) for c in contests]
    for place, log_prob in zip(places, logs, strict=True):
        sums[place] = np.logaddexp(sums[place], log_prob)
        counts[place] += 1
    return [sums[place] - np.log(counts[place]) for place in places]


def _floor(contest: Contest, background: np.ndarray, quantile: float) -> np.ndarray | float:
    """It falls as the window's other proper motion gets rarer, so fast ROIs are not flattened."""
    if not quantile:
        return -np.inf
    across = contest.signal.table[contest.result.rows, PM_COLUMN + 1 - contest.window.axis]
    return np.quantile(background + across**2 / 2, quantile) - across**2 / 2


def estimate_seconds(
    n_stars: int, window_sizes: Sequence[int], recipe: Recipe, threads: int, device: str = "auto"
) -> float:
    """Roughly how long ANODE trains for, from a few timed steps on random stars."""
    sizes = [size for size in window_sizes if _trainable(recipe, n_stars, size)]
    control = _control(recipe)
    total = sum(count_steps(recipe, n) + count_steps(control, n_stars - n) for n in sizes)
    if not total:
        return 0.0
    trainer = choose_trainer(recipe, device)
    flows = min(2 * len(sizes), max(1, threads) * (1 if recipe.trainer == "nflows" else 16))
    table = np.random.default_rng(0).standard_normal((4096, 6), np.float32)

    def seconds(steps: int) -> float:
        short = recipe.model_copy(update={"steps": steps, "epochs": 10**6, "average_epochs": 1})
        job = FlowJob(table, np.arange(len(table)), (0,), (1, 2, 3, 4, 5), (0,), short)
        start = time.perf_counter()
        trainer.train([job] * flows, threads, lambda _: None)
        return time.perf_counter() - start

    seconds(1)  # pays for imports and compilation
    set_up, steps = seconds(1), 4
    while (elapsed := seconds(1 + steps) - set_up) < max(_TIMED_SECONDS, set_up):
        steps *= 3
    return total * elapsed / (steps * flows)


def _trainable(recipe: Recipe, n_stars: int, n_inside: int) -> bool:
    return min(n_inside, n_stars - n_inside) >= recipe.min_train_stars


def _control(recipe: Recipe) -> Recipe:
    """The recipe of the flow outside a window, which must judge stars it has never seen."""
    epochs = min(recipe.epochs, recipe.control_epochs or recipe.epochs)
    steps = min(filter(None, (recipe.steps, recipe.control_steps)), default=None)
    return recipe.model_copy(update={"epochs": epochs, "steps": steps})


def _window_jobs(
    table: np.ndarray, window: Window, inside: np.ndarray, scored: np.ndarray, recipe: Recipe
) -> list[FlowJob]:
    """The flow inside the window, then the one outside."""
    context, outside = PM_COLUMN + window.axis, np.flatnonzero(~inside)
    if recipe.method != "cwola":  # every window holds its own list, so keep what can be drawn
        drawn = count_steps(_control(recipe), len(outside)) * recipe.batch_size
        outside = outside[:: max(len(outside) // max(drawn, _AMPLE), 1)]
    return [
        FlowJob(
            table,
            rows=rows.astype(np.int32),
            context=(context,),
            features=tuple(column for column in range(table.shape[1]) if column != context),
            seed=(window.seed, side),
            recipe=_control(recipe) if side else recipe,
            name=f"the flow {name} {window.low:g} to {window.high:g} mas/yr on axis {window.axis}",
            score_rows=scored,
        )
        for side, (name, rows) in enumerate(
            [("inside", np.flatnonzero(inside)), ("outside", outside)]
        )
    ]
