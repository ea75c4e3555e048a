"""Store the tables that no build could make again, each with a spare copy in `kept/`.

The caller holds the workspace's lock.
"""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.files import move_durably
from vmduck.pipeline.naming.tables import KEPT
from vmduck.pipeline.targets import TARGETS
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Table
from vmduck.warehouse.workspace import SKY, Part, Workspace


def keep(
    workspace: Workspace,
    graph: Graph,
    tables: Mapping[Table, Sequence[Mapping[str, Any]]],
    meta: Mapping[str, Any] | None = None,
) -> None:
    """Check the rows, and replace these tables with them: all in one rename, or none."""
    import pyarrow.parquet as pq

    manifest = workspace.manifest()
    replaced = [(t, part) for t in tables for part in manifest.sources.get(t.name, [])]
    with workspace.staging() as scratch, new_connection(graph) as con:
        for table, records in tables.items():
            schema = con.sql(table.empty_select()).to_arrow_table().schema
            rows = pa.Table.from_pylist(list(records), schema)
            con.register(table.name, rows)
            checks = Suite.load(graph.suites, table).validate(con, "to be kept")
            pq.write_table(rows, scratch / table.name, compression="zstd")
            part = workspace.store(
                scratch / table.name,
                table.name,
                SKY,
                rows=len(rows),
                checks=checks,
                meta=dict(meta or {}),
            )
            _copy(workspace, part, _spare(table, part))
            manifest.sources[table.name] = [part]
    workspace.save_manifest(manifest)
    for table, part in replaced:
        if part.checksum != manifest.sources[table.name][0].checksum:
            _path(workspace, _spare(table, part)).unlink(missing_ok=True)


def mend(workspace: Workspace, reporter: Reporter) -> None:
    """Restore either copy of each table from the other."""
    sources = workspace.manifest().sources
    for table in (*KEPT, TARGETS):
        for part in sources.get(table.name, []):
            if faults := restore(workspace, table, part, reporter):
                raise VmduckError(
                    f"{faults}. No build can make them again. Restore either from a backup, or "
                    f'give up their contents by removing "{table.name}" from the sources in '
                    "manifest.json."
                )


def restore(workspace: Workspace, table: Table, part: Part, reporter: Reporter) -> str | None:
    """Restore either copy of a part from the other, or else say what is wrong with both."""
    spare = _spare(table, part)
    fault, spare_fault = (workspace.damage(p, thorough=True) for p in (part, spare))
    if fault and spare_fault:
        return f"{part.file} is {fault}, and its copy {spare.file} is {spare_fault}"
    if fault:
        _copy(workspace, spare, part)
        reporter.note(f"Restored {table.name} from its copy, {spare.file}.")
    elif spare_fault:
        _copy(workspace, part, spare)
    return None


def _spare(table: Table, part: Part) -> Part:
    return replace(part, file=f"kept/{table.name}-{part.checksum[:16]}.parquet")


def _path(workspace: Workspace, part: Part) -> Path:
    return workspace.folder / str(part.file)


def _copy(workspace: Workspace, source: Part, target: Part) -> None:
    with workspace.staging() as scratch:
        shutil.copyfile(_path(workspace, source), scratch / "copy")
        move_durably(scratch / "copy", _path(workspace, target))
