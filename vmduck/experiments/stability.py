"""`stability`: retrain the regions of candidates with new seeds, and count how often they return.

A repeat is a build of a scratch copy. Other regions keep their scores, and other patches their
fits, so a refit's significance compares directly with the candidate's own.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from vmduck.errors import VmduckError
from vmduck.experiments.copying import copy_workspace
from vmduck.experiments.injection.recovery import (
    CANDIDATE_STARS,
    FIT_STARS,
    GUIDED_FIT_STARS,
    MIN_SHARE,
    MIN_STARS,
    PROTOCLUSTER_STARS,
    recovered_significances,
)
from vmduck.pipeline.building import run_build
from vmduck.pipeline.graph import open_snapshot, tasks, workspace_graph
from vmduck.pipeline.measured.storing import mend_measured, store_rows, stored_rows
from vmduck.pipeline.measured.tables import STABILITY_RUNS, Row
from vmduck.pipeline.plan import Plan
from vmduck.pipeline.readiness import require_built
from vmduck.pipeline.stages import scores
from vmduck.pipeline.stages.arrays import derived_seed
from vmduck.pipeline.stages.stability import CANDIDATE_CHECKSUMS, CANDIDATE_STABILITY
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.executors import available_cores
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.jobs import Job
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware, describe
from vmduck.warehouse.steps import Columns, to_arrow
from vmduck.warehouse.table import Run
from vmduck.warehouse.workspace import SKY, Workspace

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_MOST_REPEATS = 100
_TARGETS = ("candidate_members", "protocluster_stars")
_MIN_PROBABILITY = 0.1  # low enough to keep most of a diffuse candidate

_MEMBERS = """
    CREATE TEMP TABLE members AS
    SELECT candidate_id, source_id, probability, least($stars, $share * n_stars) AS enough
    FROM candidate_members JOIN candidates USING (candidate_id)
    WHERE list_contains($ids, candidate_id)
"""
_REGIONS = """
    SELECT candidate_id, sr_id FROM members JOIN scores USING (source_id)
    GROUP BY candidate_id, sr_id HAVING sum(probability) >= min(enough)
"""
_PATCHES = """
    SELECT patch_id FROM members JOIN patch_members USING (source_id)
    GROUP BY candidate_id, patch_id HAVING sum(probability) >= min(enough)
    UNION
    SELECT patch_id FROM track_fits JOIN fitted_pieces USING (fit_id)
    WHERE candidate_id IN (SELECT candidate_id FROM members)
"""
_LABELS = f"""
    SELECT candidate_id::VARCHAR AS name, source_id, true AS searchable
    FROM members WHERE probability > {_MIN_PROBABILITY}
"""


@dataclass(frozen=True)
class _Plan:
    checksums: dict[int, str]  # of the candidates to check
    labels: pa.Table  # their members, as `recovered_significances` takes them
    regions: list[tuple[int, int]]  # candidate_id, sr_id
    patches: set[str]


def check_stability(
    workspace: Workspace,
    reporter: Reporter,
    *,
    repeats: int = 3,
    candidates: Sequence[int] = (),
    device: str = "auto",
) -> None:
    """Fill `candidate_stability` for these candidates, or for all. No other table changes."""
    if not 1 <= repeats <= _MOST_REPEATS:
        raise VmduckError(
            f"--repeats must be from 1 to {_MOST_REPEATS}, not {repeats}: each trains anew."
        )
    with Workspace.open(workspace.folder).writing():
        mend_measured(workspace, reporter)
        require_built(workspace, _TARGETS)
        values = SettingsFile(workspace.folder).values
        with open_snapshot(workspace.folder).connect() as con:
            plan = _plan(con, candidates)
        outcomes = []
        for repeat in range(1, repeats + 1):
            reporter.note(
                f"Repeat {repeat} of {repeats}. Patches: {len(plan.patches)}. "
                f"Search regions: {len({sr_id for _, sr_id in plan.regions})}."
            )
            seed = derived_seed(values["seed"], "stability", repeat)
            outcomes.append(_repeat(workspace, plan, values | {"seed": seed}, device, reporter))
        graph = workspace_graph(workspace)
        rows = stored_rows(workspace, graph, STABILITY_RUNS, values)
        rows = [row for row in rows if row["checksum"] not in plan.checksums.values()]
        rows += [_row(c, plan, outcomes, values["protocluster.min_sigma"]) for c in plan.checksums]
        store_rows(workspace, graph, STABILITY_RUNS, values, rows)
    run_build(workspace, [], {}, reporter, until=CANDIDATE_STABILITY.name)


def _plan(con: "DuckDBPyConnection", wanted: Sequence[int]) -> _Plan:
    known = dict(con.sql(CANDIDATE_CHECKSUMS).fetchall())
    if not known:
        raise VmduckError("There are no candidates to check. `fitted_streams` has any weaker fits.")
    if unknown := [candidate for candidate in wanted if candidate not in known]:
        raise VmduckError(f"There is no candidate {unknown[0]}. Ids run from 1 to {max(known)}.")
    checksums = {candidate: known[candidate] for candidate in sorted(wanted or known)}
    con.execute(_MEMBERS, {"ids": list(checksums), "stars": MIN_STARS, "share": MIN_SHARE})
    return _Plan(
        checksums,
        con.sql(_LABELS).to_arrow_table(),
        con.sql(_REGIONS).fetchall(),
        {str(patch) for (patch,) in con.sql(_PATCHES).fetchall()},
    )


def _repeat(
    workspace: Workspace, plan: _Plan, values: Mapping[str, Any], device: str, reporter: Reporter
) -> list[dict[str, float]]:
    """The significances of the candidates, fits and protoclusters that return, by label."""
    graph = _retraining_graph(workspace, {sr_id for _, sr_id in plan.regions})
    steps = graph.needed_for(_TARGETS)
    with workspace.staging() as scratch:
        child = copy_workspace(workspace, scratch)
        job = Job(child, lambda _: graph, _TARGETS, Hardware(available_cores(), device))
        work = [t for t in tasks(child.manifest(), values) if t.partition in {*plan.patches, SKY}]
        todo = {
            t.partition: [s for s in steps if s.per_patch != (t.partition == SKY)] for t in work
        }
        reporter.plan(Plan(child, child.manifest(), work, todo).costs)
        for task in work:
            if error := job.run(task, reporter).error:
                raise VmduckError(f"Retraining failed for {describe(task.partition)}: {error}")
        with open_snapshot(child.folder).connect() as con:
            fits = f"{FIT_STARS} UNION ALL {GUIDED_FIT_STARS}"
            queries = (CANDIDATE_STARS, fits, PROTOCLUSTER_STARS)
            return [recovered_significances(con, query, plan.labels) for query in queries]


def _retraining_graph(workspace: Workspace, retrained: Collection[int]) -> Graph:
    """The search, with `scores` copied from the workspace for all but these regions."""
    chosen = pc.field("sr_id").isin(pa.array(sorted(retrained), pa.int64()))

    def rescore(run: Run, stars: pa.Table, regions: pa.Table, footprint: pa.Table) -> list[Columns]:
        if not regions.num_rows:
            return [{}, {}]
        tables = (scores.SCORES, scores.TRAININGS)
        made: list[Columns] = []
        fresh = scores.score_regions(run, stars, regions.filter(chosen), footprint)
        with open_snapshot(workspace.folder).connect(table.name for table in tables) as con:
            for table, columns in zip(tables, fresh, strict=True):
                query = f"SELECT * FROM {table.name} WHERE patch_id = ?"
                old = con.sql(query, params=[regions["patch_id"][0].as_py()]).to_arrow_table()
                new = to_arrow(con, table, columns)
                both = pa.concat_tables([old.filter(~chosen).cast(new.schema), new])
                made.append(dict(zip(both.column_names, both.columns, strict=True)))
        return made

    graph = workspace_graph(workspace)
    steps = [scores.scoring_step(rescore) if s.name == "scores" else s for s in graph.steps]
    return Graph(graph.sources.values(), steps, graph.macros, graph.suites)


def _row(
    candidate: int, plan: _Plan, outcomes: list[list[dict[str, float]]], min_sigma: float
) -> Row:
    returns, fits, sigmas = (
        [found[str(candidate)] for found in kind if str(candidate) in found]
        for kind in zip(*outcomes, strict=True)
    )
    return {
        "checksum": plan.checksums[candidate],
        "n_repeats": len(outcomes),
        "n_regions": sum(owner == candidate for owner, _ in plan.regions),
        "n_as_candidate": len(returns),
        "n_as_protocluster": sum(sigma > min_sigma for sigma in sigmas),
        "min_significance": min(fits, default=None),
        "max_significance": max(fits, default=None),
        "min_sigma": min(sigmas, default=None),
        "max_sigma": max(sigmas, default=None),
    }
