"""`build --dry-run`: the work that a build would do, with its time and disk. Nothing is written."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.cells import cells_within
from vmduck.errors import VmduckError
from vmduck.pipeline.graph import tasks, workspace_graph
from vmduck.pipeline.limits import scaling_warnings
from vmduck.pipeline.patches import choose_patches, stars_in_cells
from vmduck.settings.file import SettingsFile
from vmduck.settings.recipe import Recipe
from vmduck.warehouse.executors import Machines
from vmduck.warehouse.freshness import Task, stale_steps
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import Run, Step
from vmduck.warehouse.workspace import SKY, Workspace

# Step costs are those of a patch with this many stars, on two cores. So are these sizes.
_FULL_PATCH = 900_000
_BYTES_PER_STAR = {
    "patch_members": 5,
    "star_cuts": 8,
    "scores": 13,
    "training_stars": 6,
    "track_stars": 25,
    "track_fits": 7,
}
_OTHER_BYTES_PER_STAR = 0.5
_TRAINED_SHARE = 1 / 6  # of a patch's stars, near the fiducial region


@dataclass(frozen=True)
class Work:
    partition: str
    stars: int
    steps: list[str]
    seconds: float
    bytes: float


def forecast(
    workspace: Workspace,
    changes: Mapping[str, Any],
    reporter: Reporter,
    until: str | None,
    machines: Machines,
) -> list[Work]:
    """At most this work: a table that comes out unchanged spares those after it."""
    graph, manifest = workspace_graph(workspace), workspace.manifest()
    config = SettingsFile(workspace.folder, changes)
    if not manifest.sources.get("stars"):
        raise VmduckError(f"{workspace.folder} has no stars. Add some with `vmduck ingest FILE`.")
    choose_patches(workspace, manifest, config.settings, reporter)
    for warning in scaling_warnings(manifest, config.values):
        reporter.warn(warning)
    work = tasks(manifest, config.values)
    steps = graph.needed_for(graph.tables if until is None else [until])
    stale = stale_steps(workspace, graph, work, steps, thorough=False)
    todo = [task for task in work if stale[task.partition]]
    if not todo:
        return []

    cells = stars_in_cells(workspace, config.settings.patch.max_parallax)
    stars = {task.partition: int(cells[cells_within(*_cone(task))].sum()) for task in work[:-1]}
    training = [task for task in todo if any(s.name == "scores" for s in stale[task.partition])]
    training.sort(key=lambda task: stars[task.partition])
    train = _training_seconds(workspace, training[len(training) // 2], machines) if training else 0

    def seconds(step: Step, n: int) -> float:
        if step.name == "scores":
            return train
        if step.name == "fitted_streams":
            return step.cost * len(stars) / (machines.workers or 1)
        scale = 0.3 + 0.7 * n / _FULL_PATCH if step.per_patch else 1 + len(stars) / 20
        return step.cost * scale * (1.5 if machines.threads() == 1 else 1)

    forecasts = []
    for task in todo:
        own, n = stale[task.partition], stars.get(task.partition, 0)
        size = n * sum(_BYTES_PER_STAR.get(step.name, _OTHER_BYTES_PER_STAR) for step in own)
        time = sum(seconds(step, n) for step in own)
        forecasts.append(Work(task.partition, n, [step.name for step in own], time, size))
    return forecasts


def wall_seconds(work: list[Work], workers: int) -> float:
    patches = [item.seconds for item in work if item.partition != SKY]
    sky = sum(item.seconds for item in work) - sum(patches)
    return max([sum(patches) / workers, *patches]) + sky


def _cone(task: Task) -> tuple[float, float, float]:
    return task.settings["centre.ra"], task.settings["centre.dec"], task.settings["patch.radius"]


def _training_seconds(workspace: Workspace, task: Task, machines: Machines) -> float:
    """Count one typical patch's windows, and time a few training steps on this machine."""
    from vmduck.scoring.score import estimate_seconds

    ra, dec, radius = _cone(task)
    values = task.settings
    # The windows are counted on the equatorial axes, which spares rotating every star.
    query = """
        CREATE TABLE patch_stars AS
        SELECT 0 AS patch_id, pmra AS pm_phi, pmdec AS pm_lam FROM stars
        WHERE dec BETWEEN $dec - $radius AND $dec + $radius AND pmra + pmdec IS NOT NULL
            AND angular_separation(ra, dec, $ra, $dec) < $radius
            AND coalesce(parallax < $near, true)
    """
    given = {"ra": ra, "dec": dec, "radius": radius, "near": values["patch.max_parallax"]}
    graph = workspace_graph(workspace)
    run = Run(values, machines.threads(), machines.device, lambda _: None, lambda _: None)
    with Snapshot(workspace, graph).connect(["stars"]) as con:
        ((in_patch,),) = con.execute(query, given).fetchall()
        windows = pa.table(graph.maker["pm_windows"].make(con, run)[0])
    counts = np.sort(windows["n_stars"].to_numpy())
    counts = counts[(counts >= values["search.min_stars"]) & (counts <= values["search.max_stars"])]
    recipe = Recipe(**{k.removeprefix("model."): v for k, v in values.items() if "model." in k})
    share = 1 if recipe.train_on == "all" else _TRAINED_SHARE
    sizes = (counts * share).astype(int).tolist()
    n_stars = int(in_patch * share)
    return estimate_seconds(n_stars, sizes, recipe, machines.threads(), machines.device)
