"""Export a table, a query or the whole workspace as one file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.files import move_durably
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.matching.positions import workspace_epoch
from vmduck.pipeline.provenance import provenance
from vmduck.query.display import Displayed
from vmduck.query.lineage import described
from vmduck.query.reading import note_gaps, reading, require_read_only, statements
from vmduck.results.export.annotations import with_notes
from vmduck.results.export.database import write_database
from vmduck.results.export.streamed import write_csv, write_parquet
from vmduck.results.export.targets import aside, checked_target
from vmduck.warehouse.progress_bar import hide_progress_bar
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import Table, quote_name

_EXTENSIONS = {
    **dict.fromkeys([".fits", ".fit"], "fits"),
    **dict.fromkeys([".vot", ".votable", ".xml"], "votable"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    ".ecsv": "ecsv",
    ".mrt": "mrt",
    ".csv": "csv",
    ".duckdb": "duckdb",
}
FORMATS = tuple(dict.fromkeys(_EXTENSIONS.values()))
_INTEGER = re.compile(r"U?HUGEINT|DECIMAL\(\d+,0\)")
_PLAIN = re.compile(r"BOOLEAN|U?(TINYINT|SMALLINT|INTEGER|BIGINT)|FLOAT|DOUBLE|VARCHAR")
_BATCH_ROWS = 250_000

Result = tuple[Table, duckdb.DuckDBPyRelation]


@dataclass(frozen=True, repr=False)
class Exported(Displayed):
    """`count` of the `unit` were written to `path`. It serves wherever a path does."""

    path: Path
    count: int
    unit: str = "row"

    def __fspath__(self) -> str:
        return str(self.path.expanduser())

    def blocks(self) -> list[str]:
        return [f"Wrote {self.count:,} {self.unit}{'s' * (self.count != 1)} to {self.path}."]


def export_rows(
    snapshot: Snapshot,
    source: str | None,
    path: Path,
    note: Callable[[str], None],
    style: str | None = None,
    *,
    force: bool = False,
) -> int:
    """Write a table or a SELECT, and return its row count. No source means every table."""
    target, style = check_file(path, style, force=force)
    with aside(target) as scratch:
        draft, origin = scratch / "export", provenance(snapshot)
        with reading(snapshot) as con:
            sources = snapshot.graph.tables if source is None else [source]
            alone = source is not None  # a whole database has `candidate_notes` to join
            results = [selected(snapshot, con, text, note, annotated=alone) for text in sources]
            if style == "duckdb":
                count = write_database(con, results, snapshot.graph.macros, origin, draft)
            else:
                batches = plain_batches(*results[0], style)
                epoch = workspace_epoch(origin["release"])
                count = _write_batches(results[0][0], batches, style, origin, epoch, draft)
        move_durably(draft, target)
    return count


def export_arrow(
    snapshot: Snapshot,
    table: Table,
    rows: pa.Table,
    path: Path,
    *,
    epoch: float | None = None,
    force: bool = False,
) -> int:
    """Write rows that are in memory, and whose types every format has. `epoch` is a year."""
    target, style = check_file(path, force=force)
    with aside(target) as scratch:
        draft, origin = scratch / "export", provenance(snapshot)
        if style == "duckdb":
            with duckdb.connect() as con:
                hide_progress_bar(con)
                given = con.from_arrow(rows)  # which renames columns that differ only in case
                columns = (
                    replace(c, name=n) for c, n in zip(table.columns, given.columns, strict=True)
                )
                count = write_database(
                    con, [(replace(table, columns=(*columns,)), given)], "", origin, draft
                )
        else:
            count = _write_batches(table, rows.to_reader(_BATCH_ROWS), style, origin, epoch, draft)
        move_durably(draft, target)
    return count


def check_file(path: Path, style: str | None = None, *, force: bool) -> tuple[Path, str]:
    """The absolute path and the format, unless the file should not be written."""
    if path.exists() and not path.is_file():
        raise VmduckError(f"{path} is not an ordinary file. Name a file to write.")
    style = style or _EXTENSIONS.get(path.suffix.lower())
    if style is None:
        raise VmduckError(
            f"{path} has no known format. End it in {', '.join(_EXTENSIONS)}, or give --format."
        )
    return checked_target(path, force=force), style


def selected(
    snapshot: Snapshot,
    con: duckdb.DuckDBPyConnection,
    text: str,
    note: Callable[[str], None],
    *,
    annotated: bool,
    taker: str = "Export",
) -> Result:
    """The rows of a table or of one read-only SELECT, with their description."""
    graph, name, meaning = snapshot.graph, "result", " ".join(text.split())
    if re.fullmatch(r"[\w.-]+", text):
        table = graph.table(text.lower())
        name, meaning, text = table.name, table.meaning, f"SELECT * FROM {quote_name(table.name)}"
        if annotated and name in search_graph().tables:
            text = with_notes(table) or text
    found = statements(text)
    for statement in found:
        require_read_only(con, statement)
    rows = con.sql(found[0]) if len(found) == 1 else None
    if rows is None:
        raise VmduckError(f"{taker} takes a table's name or one SELECT.")
    note_gaps(snapshot, found[0], note)
    names = [column.lower() for column in rows.columns]
    if twice := sorted({column for column in names if names.count(column) > 1}):
        raise VmduckError(f"Several columns are named {', '.join(twice)}. Rename them with AS.")
    columns = list(zip(rows.columns, map(str, rows.types), strict=True))
    return Table(name, meaning, (), described(found[0], columns, graph.tables)), rows


def plain_batches(table: Table, rows: duckdb.DuckDBPyRelation, style: str) -> pa.RecordBatchReader:
    """The rows in types that the format has."""
    casts = (
        f"{quote_name(c.name)}::{_stored_type(c.type, style)} AS {quote_name(c.name)}"
        for c in table.columns
    )
    rows = rows.select(", ".join(casts))
    # DuckDB 1.5 renamed fetch_arrow_reader.
    return (getattr(rows, "to_arrow_reader", None) or rows.fetch_arrow_reader)(_BATCH_ROWS)


def _write_batches(
    table: Table,
    batches: pa.RecordBatchReader,
    style: str,
    origin: dict[str, Any],
    epoch: float | None,
    path: Path,
) -> int:
    try:
        if style == "csv":  # which has no place for metadata
            return write_csv(table, batches, path)
        if style == "parquet":
            return write_parquet(table, batches, origin, epoch, path)
        from vmduck.results.export.astronomical import write_with_astropy

        return write_with_astropy(table, batches, style, origin, epoch, path)
    except OSError as error:
        if error.errno:
            raise
        raise VmduckError(str(error)) from None  # Arrow's wrapping of a query that fails midway


def _stored_type(kind: str, style: str) -> str:
    if _INTEGER.fullmatch(kind):  # such as a sum of integers
        return "BIGINT"
    if kind.startswith("DECIMAL") and kind.endswith(")"):
        return "DOUBLE"
    return kind if _PLAIN.fullmatch(kind) or (style == "parquet" and "NULL" not in kind) else "TEXT"
