"""A consistent set of published tables, and DuckDB views over it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from vmduck.warehouse.graph import Graph
from vmduck.warehouse.migration import tables_in_meta
from vmduck.warehouse.progress_bar import hide_progress_bar
from vmduck.warehouse.table import quote_name, read_files
from vmduck.warehouse.workspace import SKY, Part, Workspace

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


class Snapshot:
    """The parts that readers may see.

    A part is shown only while everything that it was made from is still shown, so new scores
    never stand beside old lines. Source tables only grow, and hide nothing.
    """

    def __init__(self, workspace: Workspace, graph: Graph) -> None:
        self.workspace, self.graph = workspace, graph
        self.manifest = workspace.manifest()
        self.published = {name: workspace.parts(name) for name in [*self.manifest.patches, SKY]}
        names = [table.name for step in graph.steps for table in step.tables]
        stored = {
            (name, partition): part
            for name in names
            for partition in self.partitions(name)
            if (part := self.published[partition].get(name))
        }
        self.parts: dict[str, dict[str, Part]] = {name: {} for name in names}
        shown = _standing({f"{name}/{where}": part for (name, where), part in stored.items()})
        for (name, partition), part in stored.items():
            if f"{name}/{partition}" in shown:
                self.parts[name][partition] = part

    def partitions(self, table: str) -> list[str]:
        return list(self.manifest.patches) if self.graph.maker[table].per_patch else [SKY]

    def parts_of(self, table: str) -> list[Part]:
        if table in self.graph.sources:
            return self.manifest.sources.get(table, [])
        return list(self.parts[table].values())

    def versions(self, table: str) -> str:
        """The versions of vmduck that made a table's parts, such as `0.1.0, 0.2.0`."""
        return ", ".join(sorted({part.version for part in self.parts_of(table)}))

    def is_complete(self, table: str) -> bool:
        if table in self.graph.sources:
            return True
        return 0 < len(self.parts[table]) == len(self.partitions(table))

    def connect(self, tables: Iterable[str] | None = None) -> "DuckDBPyConnection":
        """An in-memory database with a view for each table, empty where nothing is built."""
        con = new_connection(self.graph)
        names = set(self.graph.tables if tables is None else tables)
        for step in reversed(self.graph.steps):
            if step.view_sql and step.name in names:
                names |= step.inputs
        for name in self.graph.tables:
            if name in names:
                create_view(con, self.workspace, self.graph, name, self.parts_of(name))
        if self.manifest.vmduck_format == 1:
            for moved in tables_in_meta(self.manifest.meta, self.workspace.folder):
                if moved.table in names:
                    con.execute(f"DROP VIEW IF EXISTS {moved.table}")
                    columns = self.graph.tables[moved.table].empty_select()
                    con.execute(f"CREATE TABLE {moved.table} AS {columns}")
                    con.register("moved", moved.rows)
                    con.execute(f"INSERT INTO {moved.table} BY NAME FROM moved")
                    con.unregister("moved")
        return con


def _standing(parts: dict[str, Part]) -> dict[str, str]:
    """The checksums of the parts whose inputs all stand.

    One pass is not enough: another version of vmduck may have made its tables in another order.
    """
    shown: dict[str, str] = {}
    while True:
        before = len(shown)
        for key, part in parts.items():
            if key not in shown and part.inputs.items() <= shown.items():
                shown[key] = part.checksum
        if len(shown) == before:
            return shown


def new_connection(graph: Graph, threads: int | None = None) -> "DuckDBPyConnection":
    import duckdb

    # Compute nodes often have no network, so DuckDB must not fetch extensions.
    con = duckdb.connect(config={"autoinstall_known_extensions": False})
    hide_progress_bar(con)
    if threads:
        con.execute(f"SET threads = {threads:d}")
    con.execute(graph.macros)
    return con


def create_view(
    con: "DuckDBPyConnection", workspace: Workspace, graph: Graph, name: str, parts: Iterable[Part]
) -> bool:
    """Show these parts under the table's name, and say whether they have all its columns.

    A column that is newer than a part reads as NULL. A damaged part fails only the queries on it.
    """
    import duckdb

    step, table = graph.maker.get(name), graph.tables[name]
    parts = list(parts)
    files = [workspace.folder / part.file for part in parts if part.file]
    create = f"CREATE OR REPLACE VIEW {quote_name(name)} AS "
    view_sql = step.view_sql if step else None
    if view_sql and files:  # an earlier version stored this table, for some patches or all
        stored_rows = f"({table.empty_select()}) UNION ALL BY NAME {read_files(files)}"
        others = f"FROM (\n{view_sql}\n) ANTI JOIN ({read_files(files)}) USING (patch_id)"
        view_sql = stored_rows + f" UNION ALL BY NAME ({others})" * (len(files) < len(parts))
        with suppress(duckdb.Error):
            con.execute(create + view_sql)
            return True
    elif not files:
        con.execute(create + (view_sql or table.empty_select()))
        return True
    mixed = len({part.meta.get("schema") for part in parts}) > 1
    select = read_files(files, by_name=mixed)
    try:
        stored = set(con.sql(select).columns)
        whole = not mixed and all(column.name in stored for column in table.columns)
        if not whole and table.columns:
            select = f"({table.empty_select()}) UNION ALL BY NAME {select}"
        con.execute(create + select)
    except duckdb.Error:  # a torn Parquet file can raise any kind
        fail = "error('A file of this table is damaged or missing. Run `vmduck check`.')"
        con.execute(create + table.empty_select().replace("WHERE false", f"WHERE {fail}"))
        return True
    return whole
