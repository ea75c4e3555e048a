"""A stand-alone DuckDB file."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection, DuckDBPyRelation

from vmduck.warehouse.table import Table, quote_name, quote_text

_STORAGE_VERSION = "v1.0.0"  # so that clients older than ours open the file


def write_database(
    con: DuckDBPyConnection,
    results: Iterable[tuple[Table, DuckDBPyRelation]],
    macros: str,
    origin: dict[str, Any],
    path: Path,
) -> int:
    """Store the rows as real tables, with their descriptions as comments, and the macros."""
    con.execute(f"ATTACH {quote_text(path)} AS exported (STORAGE_VERSION '{_STORAGE_VERSION}')")
    count = 0
    for table, rows in results:
        name = f"exported.{quote_name(table.name)}"
        rows.create_view("_exported_rows")
        count += con.execute(f"CREATE TABLE {name} AS FROM _exported_rows").fetchall()[0][0]
        con.execute(f"COMMENT ON TABLE {name} IS {quote_text(table.meaning)}")
        for column in table.columns:
            if comment := f"{column.meaning} {f'[{column.unit}]' if column.unit else ''}".strip():
                where = f"{name}.{quote_name(column.name)}"
                con.execute(f"COMMENT ON COLUMN {where} IS {quote_text(comment)}")
    con.execute("CREATE SCHEMA exported.about")  # apart, so that no table's name is taken
    con.execute("CREATE TABLE exported.about.provenance (key VARCHAR, value JSON)")
    facts = [(key, json.dumps(value)) for key, value in origin.items()]
    con.executemany("INSERT INTO exported.about.provenance VALUES (?, ?)", facts)
    con.execute("USE exported")
    con.execute(macros)
    con.execute("USE memory; DETACH exported")
    return count
