"""The state of each table of a workspace."""

from typing import NamedTuple

from vmduck.pipeline.graph import tasks
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.freshness import stale_steps
from vmduck.warehouse.snapshot import Snapshot


class TableStatus(NamedTuple):
    table: str
    rows: int
    state: str
    checks: str
    seconds: float
    version: str


def table_statuses(snapshot: Snapshot) -> list[TableStatus]:
    workspace, graph = snapshot.workspace, snapshot.graph
    work = tasks(snapshot.manifest, SettingsFile(workspace.folder).values)
    stale = stale_steps(workspace, graph, work, graph.steps, thorough=False)
    statuses = []
    for name in graph.tables:
        parts = snapshot.parts_of(name)
        if name in graph.sources:
            faults = {workspace.damage(part, thorough=False) for part in parts}
            state = "damaged" if faults - {None} else "fresh"
        else:
            partitions = snapshot.partitions(name)
            n_stale = sum(graph.maker[name] in stale[partition] for partition in partitions)
            if not any(name in snapshot.published[partition] for partition in partitions):
                state = "missing"
            elif 0 < n_stale < len(partitions):
                state = f"stale in {n_stale} of {len(partitions)} patches"
            else:
                state = "stale" if n_stale else "fresh"
        checks = f"{sum(len(part.checks) for part in parts)} passed" if parts else ""
        seconds = round(sum((part.seconds for part in parts), 0.0), 1)
        rows = sum(part.rows for part in parts)
        statuses.append(TableStatus(name, rows, state, checks, seconds, snapshot.versions(name)))
    return statuses
