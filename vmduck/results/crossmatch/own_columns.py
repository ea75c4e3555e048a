"""The columns of a user's file of stars: kept in the workspace, and written back with statuses."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.formats.opening import short_name
from vmduck.catalogs.reading import Catalog, explained
from vmduck.errors import VmduckError
from vmduck.query.reading import reading
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import Column, Table

_PREFIX = "vmduck_"  # for a column of ours whose name the file has too
_INTEGER = r"^-?(0|[1-9]\d*)$"
_NUMBER = r"^([-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan)$"

Described = tuple[Table, pa.Table]


def read_own(catalog: Catalog, reporter: Reporter, most: int | None = None) -> Described:
    """Every row as the file has it, in all columns or the first `most`, if they can be read."""
    raw, path = catalog.raw, Path(catalog.label)

    def read(names: list[str]) -> pa.Table:
        with explained(str(path)):
            return pa.concat_tables(raw.batches(names), promote_options="permissive")

    names = list(dict.fromkeys(raw.names))[:most]
    try:
        rows = read(names)
    except VmduckError:
        kept = {}
        for name in names:
            try:
                kept[name] = read([name]).column(0)
            except VmduckError as error:
                reporter.warn(f"Column {name!r} is not kept. {error}")
        rows = pa.table(kept)
    own = [
        Column(name or f"column{n}", "", unit=raw.units.get(name, ""))
        for n, name in enumerate(rows.column_names, start=1)
    ]
    table = Table(
        "stars", f"The rows of {short_name(path)}, and what the search made of each.", (), (*own,)
    )
    return table, rows.rename_columns([column.name for column in own])


def listed_rows(rows: pa.Table, name: str, usable: pa.Table, *, by_id: bool) -> pa.Table:
    """The rows of `reference_rows`. `usable` has those of `reference_stars`."""
    n, width = rows.shape
    entry = np.arange(1, n + 1)
    by_row = np.arange(n * width).reshape(width, n).T.ravel()
    texts = pa.concat_arrays([_text(column).combine_chunks() for column in rows.columns])
    keys = pa.array(rows.column_names).take(by_row // n)
    fine = np.isin(entry, usable["entry"].to_numpy())
    return pa.table(
        {
            "catalog": pa.repeat(name, n),
            "entry": entry,
            "problem": pa.array(np.full(n, "no id" if by_id else "no position"), mask=fine),
            "fields": pa.MapArray.from_arrays(np.arange(n + 1) * width, keys, texts.take(by_row)),
        }
    )


def with_status(snapshot: Snapshot, own: Described, name: str) -> Described:
    """The file's columns under their own names, then those of `catalog_status`."""
    table, rows = own
    query = """
        SELECT * EXCLUDE (catalog, entry, fields) FROM catalog_status
        WHERE catalog = ? ORDER BY entry
    """
    with reading(snapshot) as con:
        status = con.sql(query, params=[name]).to_arrow_table()
    columns, taken = list(table.columns), {own.lower() for own in rows.column_names}
    for column in snapshot.graph.tables["catalog_status"].columns:
        if column.name in status.column_names:
            free = column.name
            while free in taken:
                free = _PREFIX + free
            columns.append(Column(free, column.type, column.meaning, column.unit))
    values = [*map(_typed, rows.columns), *status.columns]
    joined = pa.table(values, names=[column.name for column in columns])
    return Table(table.name, table.meaning, (), tuple(columns)), joined


def _text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return values.cast(pa.string())
    except pa.ArrowException:  # lists, structures and bytes
        texts = [None if value is None else str(value) for value in values.to_pylist()]
        return pa.chunked_array([texts], pa.string())


def _typed(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """A type that every format has. Text becomes numbers only where that loses no digit."""
    kind = values.type
    if pa.types.is_integer(kind) or kind in (pa.bool_(), pa.float32(), pa.float64()):
        return values
    text = _text(values)
    trimmed = pc.utf8_trim_whitespace(text)
    trimmed = pc.if_else(pc.equal(trimmed, ""), None, trimmed)
    for pattern, number in ((_INTEGER, pa.int64()), (_NUMBER, pa.float64())):
        if pc.all(pc.match_substring_regex(trimmed, pattern, ignore_case=True)).as_py():
            try:
                return trimmed.cast(number)
            except pa.ArrowInvalid:  # beyond 64 bits
                break
    return text
