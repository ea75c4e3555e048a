"""Build the sky's tables, recording each name before any table shows it."""

from dataclasses import replace

from vmduck.pipeline.naming.keeping import keep
from vmduck.pipeline.naming.tables import (
    KEPT,
    READS,
    candidate_names,
    to_names,
    to_rows,
    to_sightings,
)
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.jobs import Outcome
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workers import Workers
from vmduck.warehouse.workspace import Workspace


def run_sky(workers: Workers, sky: Task) -> Outcome:
    """Pause after the fits, to name them. The caller holds the lock."""
    job, reporter = workers.job, workers.reporter
    shared = replace(job, hardware=replace(job.hardware, spread=workers.spread))
    graph = job.load_graph(job.workspace)
    if candidate_names not in graph.needed_for(job.targets):
        return shared.run(sky, reporter)
    fits = replace(shared, targets=tuple(candidate_names.inputs)).run(sky, reporter)
    if fits.error:
        return fits
    _record(job.workspace, graph)
    stored = job.workspace.manifest().sources
    names = {table.name: stored.get(table.name, []) for table in KEPT}
    rest = shared.run(replace(sky, sources={**sky.sources, **names}), reporter)
    return replace(rest, made=fits.made + rest.made)


def _record(workspace: Workspace, graph: Graph) -> None:
    from vmduck.pipeline.naming.registry import assign

    with Snapshot(workspace, graph).connect(candidate_names.inputs) as con:
        before = to_names(con.sql(READS["registry"]).to_arrow_table())
        after, _ = assign(before, to_sightings(con.sql(READS["found"]).to_arrow_table()))
    if after != before:
        keep(workspace, graph, to_rows(after))
