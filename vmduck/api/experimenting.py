"""Measure the search, by running it on changed copies of the sky."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE, as_files, numbers
from vmduck.query.display import Summary

Values = float | Sequence[float] | None


@public
def calibrate(
    workspace: str | Path = DEFAULT_WORKSPACE,
    files: Any = (),
    *,
    patches: int | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Summary:
    """Measure false positives, by repeating the search on a sky without streams.

    That sky is `files`, which may be tables, or else a smooth twin of your stars. `patches` is
    how many to search. It fills `false_positive_rates`, and updates `candidates`.

    >>> calibrate("w", patches=4)  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.experiments.calibration.calibrating import run_calibration
    from vmduck.experiments.summaries import calibration_summary
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    folder, machines = Path(workspace), Machines(device, workers, scheduler)
    with ConsoleReporter(quiet) as reporter, as_files(files) as paths:
        null = run_calibration(
            Workspace(folder), paths, reporter, n_patches=patches, machines=machines
        )
    return Summary(folder, [*calibration_summary(folder, null.n_patches, null.workspace)])


@public
def inject(
    workspace: str | Path,
    output: str | Path,
    *,
    members: Any = (),
    density: Values = None,
    width: Values = None,
    distance: Values = None,
    pm: Values = None,
    per_patch: int | None = None,
    rounds: int = 1,
    seed: int = 0,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Summary:
    """Add streams to a copy of the workspace in `output`, and measure how many are recovered.

    `members` has a file or table for each stream of your own. Simulated streams take each
    `density` (stars/deg), `width` (deg), `distance` (kpc) and `pm` (mas/yr): a number or a list.
    The result's `workspace` is the copy, whose table `injections` has a row for each stream.

    >>> inject("w", "copy", density=[6, 12], distance=10)  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.experiments.injection import injecting
    from vmduck.experiments.injection.planning import Grid
    from vmduck.experiments.summaries import injection_summary
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    copy, machines = Path(output), Machines(device, workers, scheduler)
    axes = {"density": density, "width": width, "distance": distance, "pm": pm}
    chosen: dict[str, Any] = {k: numbers(k, v) for k, v in axes.items() if v is not None}
    with ConsoleReporter(quiet) as reporter, as_files(members) as paths:
        if per_patch is not None or (paths and not chosen):
            chosen["per_patch"] = per_patch or 0
        grid = Grid(**chosen, rounds=rounds, seed=seed)
        source = Workspace.open(workspace)
        injecting.inject(source, copy, grid, reporter, members=paths, machines=machines)
    return Summary(copy, [*injection_summary(copy, bin_pm=not chosen.get("pm"))])


@public
def stability(
    workspace: str | Path = DEFAULT_WORKSPACE,
    *,
    repeats: int = 3,
    candidates: int | Sequence[int] = (),
    device: str = "auto",
    quiet: bool = False,
) -> Summary:
    """Retrain candidates' regions with new seeds, and count how often each returns.

    `candidates` has their ids, by default all. It fills `candidate_stability`.

    >>> stability("w", repeats=5, candidates=[1, 2])  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.experiments.stability import check_stability
    from vmduck.experiments.summaries import stability_summary
    from vmduck.warehouse.workspace import Workspace

    folder, ids = Path(workspace), numbers("candidates", candidates, Integral)
    with ConsoleReporter(quiet) as reporter:
        check_stability(
            Workspace.open(folder), reporter, repeats=repeats, candidates=ids, device=device
        )
    return Summary(folder, [*stability_summary(folder)])
