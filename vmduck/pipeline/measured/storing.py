"""Store measured results, read them back, and repair them. The caller holds the lock."""

from collections.abc import Mapping, Sequence
from typing import Any

from vmduck.pipeline.measured.tables import MEASURED, Row
from vmduck.pipeline.measured.validity import recovered_settings, settings_for, usable_parts
from vmduck.pipeline.naming.keeping import keep, restore
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.table import Table
from vmduck.warehouse.workspace import Workspace


def store_rows(
    workspace: Workspace, graph: Graph, table: Table, values: Mapping[str, Any], rows: Sequence[Row]
) -> None:
    """Replace a table with rows that were measured with these settings."""
    meta = {"settings": settings_for(table.name, values)}
    keep(workspace, graph, {table: rows}, meta)


def stored_rows(workspace: Workspace, table: Table, values: Mapping[str, Any]) -> list[Row]:
    """The rows that hold for these settings."""
    import pyarrow.parquet as pq

    rows = []
    for part in usable_parts(workspace.manifest(), values)[table.name]:
        with pq.ParquetFile(workspace.folder / str(part.file)) as file:
            rows += file.read().to_pylist()
    return rows


def mend_measured(workspace: Workspace, reporter: Reporter) -> None:
    """Restore either copy of each table from the other, and spell out digests of settings.

    With both copies damaged, a part is marked as lost until one is put back. Builds go on.
    """
    manifest = workspace.manifest()
    for table in MEASURED:
        for part in manifest.sources.get(table.name, []):
            part.meta.pop("lost", None)
            if faults := restore(workspace, table, part, reporter):
                part.meta["lost"] = faults
            if "digest" in part.meta:
                values = SettingsFile(workspace.folder).values
                if then := recovered_settings(table.name, part, values):
                    del part.meta["digest"]
                    part.meta["settings"] = settings_for(table.name, then)
    if manifest != workspace.manifest():
        workspace.save_manifest(manifest)
