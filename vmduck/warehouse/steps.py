"""Turn SQL files and Python functions into steps of the graph."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlglot
from sqlglot import exp

from vmduck.errors import VmduckError
from vmduck.files import checksum
from vmduck.warehouse.queries import Query, without_comments
from vmduck.warehouse.table import Column, Run, Step, Table

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

Columns = Mapping[str, Any]  # column name to array

_GRAIN = re.compile(r"One row per \(([^)]*)\)\.")
_PER_PATCH = "Built for each patch."
_VIEW, _HELD = "A view.", "A view, held during a build."


def sql_step(path: Path) -> Step:
    """Read one SELECT, named after its file.

    The opening comment says what the table is. Four sentences in it have an effect:
    `One row per (a, b).` gives the key, `Built for each patch.` partitions the table, and
    `A view.` stores nothing. Nor does `A view, held during a build.`, but a build computes it once.
    """
    try:
        query = Query.parse(path.read_text(encoding="utf-8-sig"))
    except (sqlglot.errors.SqlglotError, UnicodeError) as error:
        reason = str(error).splitlines()[0]
        raise VmduckError(f"{path} is not one SELECT in UTF-8: {reason} Mend or move it.") from None
    comments = takewhile(lambda line: line.startswith("--"), query.text.splitlines())
    header = " ".join(line.removeprefix("--").strip() for line in comments)
    grain, held = _GRAIN.search(header), _HELD in header
    header = header.replace(_HELD, _VIEW)
    table = Table(
        name=path.stem.lower(),
        meaning=_GRAIN.sub("", header).replace(_PER_PATCH, "").replace(_VIEW, "").strip(),
        key=tuple(name.strip() for name in grain[1].split(",")) if grain else (),
        columns=_typed_columns(query.tree),
    )
    return Step(
        tables=(table,),
        inputs=query.inputs,
        settings=query.parameters,
        definition=without_comments(query.text),
        per_patch=_PER_PATCH in header,
        make=lambda con, run: [query.stream(con, run.settings, table.key)],
        view_sql=query.text if _VIEW in header else None,
        held=held,
    )


def _typed_columns(tree: exp.Query) -> tuple[Column, ...]:
    """The output columns, or none unless every one is cast to a type."""
    columns = []
    for output in tree.selects:
        cast = output.unalias()
        if not isinstance(cast, exp.Cast):
            return ()
        comment = " ".join(c for node in output.walk() for c in node.comments or ())
        columns.append(Column.from_comment(output.output_name, cast.to.sql("duckdb"), comment))
    return tuple(columns)


def python_step(
    *tables: Table,
    reads: Mapping[str, str],
    scans: Iterable[str] = (),
    settings: Iterable[str] = (),
    data: Iterable[Path] = (),
    per_patch: bool = True,
    version: int = 1,
) -> Callable[[Callable[..., Sequence[Columns]]], Step]:
    """Declare a function that makes `tables`, returning the columns of each.

    It is called with a `Run` and, by name, the Arrow result of each query in `reads`.
    Tables too large for that go in `scans`, and it reads what it needs of their `Run.files`.
    `data` are the package's own files that it reads. Their contents enter its fingerprint.
    Raise `version` whenever a change to the code changes its results; `make stages` asks.
    """
    queries = {name: Query.parse(sql) for name, sql in reads.items()}
    texts = [without_comments(sql) for sql in reads.values()]

    def declare(function: Callable[..., Sequence[Columns]]) -> Step:
        def make(con: "DuckDBPyConnection", run: Run) -> "list[pa.Table]":
            given = {name: query.run(con, run.settings) for name, query in queries.items()}
            made = function(run, **given)
            return [to_arrow(con, t, columns) for t, columns in zip(tables, made, strict=True)]

        return Step(
            tables=tables,
            inputs=frozenset(scans).union(*(q.inputs for q in queries.values())),
            settings=frozenset(settings).union(*(q.parameters for q in queries.values())),
            definition=repr((version, texts, *map(checksum, data))),
            per_patch=per_patch,
            make=make,
            scans=frozenset(scans),
            version=version,
            module=function.__module__,
        )

    return declare


def to_arrow(con: "DuckDBPyConnection", table: Table, columns: Columns) -> "pa.Table":
    """Give arrays the table's declared types. No columns at all mean no rows."""
    import numpy as np
    import pyarrow as pa

    empty = con.sql(table.empty_select()).to_arrow_table()
    if not columns:
        return empty
    arrays = {name: columns[name] for name in empty.column_names}
    for name, values in arrays.items():
        if isinstance(values, np.ndarray):
            arrays[name] = pa.array(values, from_pandas=True)  # NaN becomes NULL
    return pa.table(arrays).cast(empty.schema)
