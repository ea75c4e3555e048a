"""The search as a graph: the SQL files, the Python stages, and the work of each patch."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from vmduck.catalogs.cells import cells_near, decode_cells
from vmduck.catalogs.tables import SOURCES
from vmduck.extinction import CELLS_A_DEGREE, COLOUR_EXCESS
from vmduck.pipeline.limits import patch_values
from vmduck.pipeline.matching.tables import CATALOG_STARS_STEP, REFERENCES
from vmduck.pipeline.measured.tables import MEASURED
from vmduck.pipeline.measured.validity import usable_parts
from vmduck.pipeline.naming.tables import KEPT, candidate_names
from vmduck.pipeline.stages import (
    candidates,
    compact,
    false_alarms,
    footprints,
    guided,
    guided_alarms,
    injections,
    lines,
    orbit_seeds,
    orbits,
    protoclusters,
    rates,
    reddening,
    scores,
    spots,
    stability,
    stream_alarms,
    streams,
    targets,
    tracks,
)
from vmduck.pipeline.targets import TARGETS
from vmduck.pipeline.tiles import tile_ids, tile_values
from vmduck.query.user_tables import with_user_tables
from vmduck.settings.resources import SQL_DIR, SUITE_DIRS
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.steps import sql_step
from vmduck.warehouse.table import Step
from vmduck.warehouse.workspace import SKY, Manifest, Part, Workspace

_STAGE_MODULES = (
    scores,
    footprints,
    compact,
    lines,
    protoclusters,
    streams,
    stream_alarms,
    spots,
    reddening,
    tracks,
    candidates,
    false_alarms,
    guided,
    guided_alarms,
    orbit_seeds,
    rates,
    stability,
    injections,
    targets,
    orbits,
)
_MACROS = SQL_DIR / "_macros.sql"
# What a patch of a calibration takes over from the real search. Other patches have none.
_NO_EXCLUSIONS: dict[str, Any] = {"vetoed_phi": [], "vetoed_lam": [], "masks": []}
_CONSTANTS = {"cells_a_degree": CELLS_A_DEGREE, "colour_excess": COLOUR_EXCESS}  # for the SQL


@cache
def search_graph() -> Graph:
    steps = [sql_step(path) for path in sorted(SQL_DIR.glob("*/[!_]*.sql"))]
    for module in _STAGE_MODULES:
        steps += [value for value in vars(module).values() if isinstance(value, Step)]
    steps += [candidate_names, CATALOG_STARS_STEP]
    return Graph(
        SOURCES + REFERENCES + KEPT + MEASURED + (TARGETS,),
        steps,
        _MACROS.read_text(encoding="utf-8"),
        SUITE_DIRS,
    )


def workspace_graph(workspace: Workspace) -> Graph:
    return with_user_tables(search_graph(), workspace.folder)


def star_files(manifest: Manifest, radius: float) -> dict[str, list[Part]]:
    """The files of `stars` that reach each patch."""
    files = [(p, decode_cells(p.meta["cells"])) for p in manifest.sources.get("stars", [])]
    near = {name: cells_near(p["ra"], p["dec"], radius) for name, p in manifest.patches.items()}
    return {name: [part for part, cells in files if cells[near[name]].any()] for name in near}


def tasks(manifest: Manifest, values: Mapping[str, Any]) -> list[Task]:
    """A task for each patch, given only the star files that reach it, then one for the sky.

    The sky is given only those measured results that hold for this search and these settings.
    """
    stars = star_files(manifest, values["patch.radius"])
    work = []
    for name, centre in manifest.patches.items():
        own = {f"centre.{key}": value for key, value in (_NO_EXCLUSIONS | centre).items()}
        own |= patch_values(centre, values) | tile_values(manifest.patches, name) | _CONSTANTS
        work.append(Task(name, own, {"stars": stars[name]}))
    sources = manifest.sources | usable_parts(search_graph(), manifest, values)
    own = {**values, "tiles": tile_ids(manifest.patches)}
    return [*work, Task(SKY, own, sources, tuple(manifest.patches))]


def open_snapshot(folder: str | Path) -> Snapshot:
    workspace = Workspace.open(folder)
    return Snapshot(workspace, workspace_graph(workspace))
