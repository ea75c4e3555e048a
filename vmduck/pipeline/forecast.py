"""`build --dry-run`: the work that a build would do, with its time and disk. Nothing is written."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.pipeline import costs
from vmduck.pipeline.graph import tasks, workspace_graph
from vmduck.pipeline.limits import scaling_warnings
from vmduck.pipeline.memory import memory_share, most_workers
from vmduck.pipeline.patches import choose_patches
from vmduck.pipeline.plan import Plan
from vmduck.pipeline.tiles import tiled
from vmduck.settings.file import SettingsFile
from vmduck.settings.recipe import Recipe
from vmduck.warehouse.executors import Machines, available_cores
from vmduck.warehouse.freshness import Task, stale_steps
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import Run
from vmduck.warehouse.workspace import SKY, Workspace

_BYTES_PER_STAR = {"patch_members": 5, "star_cuts": 7, "training_stars": 5}
# A fuller patch adds nothing to these, as its fullest windows are too full to be searched.
_BYTES_PER_WINDOWED_STAR, _MOST_WINDOWED = {"scores": 22, "roi_stars": 3}, 1_000_000
_BYTES_PER_TILE_STAR = {"track_fits": 20}  # for each star of its patch
_TRAINED_SHARE = 1 / 6  # of a patch's stars, near the fiducial region
_BESIDES_TRAINING = 1.6  # scoring the stars adds to it


@dataclass(frozen=True)
class Work:
    """`seconds` is its share of the time by the clock."""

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

    plan, tiles = Plan(workspace, manifest, work, stale), tiled(manifest.patches)
    slowness = costs.slowness()
    seconds = {
        name: {step: slowness * cost for step, cost in own.items()}
        for name, own in plan.costs.items()
    }
    # The training is timed, as the recipe and the device decide its cost.
    training = [task for task in todo if "scores" in seconds[task.partition]]
    training.sort(key=lambda task: plan.stars[task.partition])
    if training:
        typical = training[len(training) // 2]
        timed = _training_seconds(workspace, typical, machines.device)
        timed /= plan.costs[typical.partition]["scores"]
        for task in training:
            seconds[task.partition]["scores"] = timed * plan.costs[task.partition]["scores"]

    cores = _busy_cores(machines, [plan.stars[t.partition] for t in todo if t.partition != SKY])
    forecasts = []
    for task in todo:
        name, n = task.partition, plan.stars.get(task.partition, 0)
        sizes = _BYTES_PER_STAR | (_BYTES_PER_TILE_STAR if name in tiles else {})
        size = sum(
            n * sizes.get(step, 0) + min(n, _MOST_WINDOWED) * _BYTES_PER_WINDOWED_STAR.get(step, 0)
            for step in seconds[name]
        )
        time = sum(seconds[name].values()) / (_busy_cores(machines, []) if name == SKY else cores)
        time += slowness * costs.START_UP * (task is todo[0])
        forecasts.append(Work(name, n, list(seconds[name]), time, size))
    return forecasts


def _busy_cores(machines: Machines, stars: list[int]) -> float:
    """While patches with these stars are built, or, given none, the whole fits."""
    if machines.scheduler:  # its size is not known
        return 1.0
    at_once: float = machines.workers or most_workers()
    if stars:
        at_once = min(at_once, len(stars), max(1 // memory_share(int(np.median(stars))), 1))
    return max(min(costs.BUSY_SHARE * available_cores(), costs.BUSY_ALONE * at_once), 1.0)


def _cone(task: Task) -> tuple[float, float, float]:
    return task.settings["centre.ra"], task.settings["centre.dec"], task.settings["patch.radius"]


def _training_seconds(workspace: Workspace, task: Task, device: str) -> float:
    """Count one typical patch's windows, and time a few training steps on one core."""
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
    run = Run(values, 1, device, lambda _: None, lambda _: None)
    with Snapshot(workspace, graph).connect(["stars"]) as con:
        ((in_patch,),) = con.execute(query, given).fetchall()
        windows = pa.table(graph.maker["pm_windows"].make(con, run)[0])
    counts = np.sort(windows["n_stars"].to_numpy())
    counts = counts[(counts >= values["search.min_stars"]) & (counts <= values["search.max_stars"])]
    recipe = Recipe(**{k.removeprefix("model."): v for k, v in values.items() if "model." in k})
    share = 1 if recipe.train_on == "all" else _TRAINED_SHARE
    sizes = (counts * share).astype(int).tolist()
    n_stars = int(in_patch * share)
    return _BESIDES_TRAINING * estimate_seconds(n_stars, sizes, recipe, 1, device)
