"""Store measured results, read them back, and repair them. The caller holds the lock."""

from collections.abc import Mapping, Sequence
from typing import Any

from vmduck.pipeline.measured.tables import MEASURED, Row
from vmduck.pipeline.measured.validity import stamp, usable_parts
from vmduck.pipeline.naming.keeping import keep, restore
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.table import Table
from vmduck.warehouse.workspace import Workspace


def store_rows(
    workspace: Workspace, graph: Graph, table: Table, values: Mapping[str, Any], rows: Sequence[Row]
) -> None:
    """Replace a table with rows that were measured with this search and these settings."""
    keep(workspace, graph, {table: rows}, stamp(graph, table.name, values))


def stored_rows(
    workspace: Workspace, graph: Graph, table: Table, values: Mapping[str, Any]
) -> list[Row]:
    """The rows that hold for this search and these settings."""
    import pyarrow.parquet as pq

    rows = []
    for part in usable_parts(graph, workspace.manifest(), values)[table.name]:
        with pq.ParquetFile(workspace.folder / str(part.file)) as file:
            rows += file.read().to_pylist()
    return rows


def mend_measured(workspace: Workspace, reporter: Reporter) -> None:
    """Restore either copy of each table from the other.

    With both copies damaged, a part is marked as lost until one is put back. Builds go on.
    """
    manifest = workspace.manifest()
    for table in MEASURED:
        for part in manifest.sources.get(table.name, []):
            part.meta.pop("lost", None)
            if faults := restore(workspace, table, part, reporter):
                part.meta["lost"] = faults
    if manifest != workspace.manifest():
        workspace.save_manifest(manifest)
