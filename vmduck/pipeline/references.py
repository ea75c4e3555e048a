"""Store reference data in a workspace."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.errors import VmduckError, did_you_mean
from vmduck.pipeline.graph import workspace_graph
from vmduck.pipeline.matching.tables import REFERENCE_ROWS, REFERENCE_STARS, REFERENCES
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Table
from vmduck.warehouse.workspace import SKY, Manifest, Part, Workspace

GALSTREAMS, GAIA_DR3 = "galstreams", "gaia-dr3"
_OF_STARS = (REFERENCE_STARS, REFERENCE_ROWS)  # one file fills both


def store(workspace: Workspace, table: Table, name: str, rows: pa.Table) -> None:
    """Check the rows, and publish them in place of any earlier ones of this name.

    Columns that `rows` lacks are NULL.
    """
    store_together(workspace, name, {table: rows})


def store_together(workspace: Workspace, name: str, tables: Mapping[Table, pa.Table]) -> None:
    """Do what `store` does for several tables: all of them, or none."""
    graph, parts = workspace_graph(workspace), {}
    with workspace.writing(), workspace.staging() as scratch, new_connection(graph) as con:
        for table, rows in tables.items():
            con.register("given", rows)
            con.execute(f"CREATE TABLE {table.name} AS {table.empty_select()}")
            con.execute(f"INSERT INTO {table.name} BY NAME FROM given")
            checks = Suite.load(graph.suites, table).validate(con, name)
            ordered = con.table(table.name).order(", ".join(table.key)).to_arrow_table()
            staged = scratch / "reference.parquet"
            pq.write_table(ordered.combine_chunks(), staged, compression="zstd")
            facts = {"rows": len(ordered), "checks": checks, "meta": {"name": name}}
            part = workspace.store(staged, table.name, SKY, **facts)
            others = [p for p in _parts(workspace.manifest(), table) if p.meta["name"] != name]
            parts[table] = sorted([*others, part], key=lambda p: p.meta["name"])
        _publish(workspace, parts)


def forget(workspace: Workspace, name: str) -> None:
    with workspace.writing():
        manifest = workspace.manifest()
        names = sorted({p.meta["name"] for table in REFERENCES for p in _parts(manifest, table)})
        if name not in names:
            hint = did_you_mean(name, names) or f" It holds: {', '.join(names) or 'none'}."
            raise VmduckError(f"The workspace has no cross-match named {name!r}.{hint}")
        _publish(workspace, _without(manifest, name, REFERENCES))


def drop_damaged(workspace: Workspace, reporter: Reporter) -> None:
    """Forget references whose files are damaged. The caller holds the workspace's lock."""
    for table in REFERENCES:
        for part in _parts(workspace.manifest(), table):
            if fault := workspace.damage(part, thorough=True):
                reporter.warn(
                    f"The stored copy of {part.meta['name']} is {fault}, and its matches are "
                    "dropped. Run `vmduck crossmatch` on it again."
                )
                lost = _OF_STARS if table in _OF_STARS else [table]
                _publish(workspace, _without(workspace.manifest(), part.meta["name"], lost))


def _parts(manifest: Manifest, table: Table) -> list[Part]:
    return manifest.sources.get(table.name, [])


def _without(manifest: Manifest, name: str, tables: Iterable[Table]) -> dict[Table, list[Part]]:
    return {t: [part for part in _parts(manifest, t) if part.meta["name"] != name] for t in tables}


def _publish(workspace: Workspace, parts: Mapping[Table, list[Part]]) -> None:
    """Readers assume that a source only grows, so what was made from it is withdrawn first."""
    manifest = workspace.manifest()
    changed = {table.name: own for table, own in parts.items() if own != _parts(manifest, table)}
    if not changed:
        return
    graph = workspace_graph(workspace)
    readers = {t.name for step in graph.steps if step.inputs & changed.keys() for t in step.tables}
    withdrawn = {
        name: replace(part, fingerprint="", inputs=dict.fromkeys(changed, "replaced"))
        for name, part in workspace.parts(SKY).items()
        if name in readers
    }
    workspace.publish(SKY, withdrawn)
    manifest.sources |= changed
    workspace.save_manifest(manifest)
