"""The unit and meaning of a query's columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.qualify import qualify
from sqlglot.optimizer.scope import Scope, build_scope

from vmduck.warehouse.table import Column, Table


def described(
    text: str, columns: Sequence[tuple[str, str]], tables: Mapping[str, Table]
) -> tuple[Column, ...]:
    """Describe the (name, type) pairs that a query returns.

    A column takes its own `-- Meaning [unit]` comment, or else the description of the table's
    column that it passes on unchanged. Any other is left blank.
    """
    try:
        known = _outputs(text, tables)
    except (sqlglot.errors.SqlglotError, RecursionError):  # DuckDB reads more than sqlglot does
        known = {}
    return tuple(
        replace(known.get(name.lower()) or Column(name, kind), name=name, type=kind)
        for name, kind in columns
    )


def _outputs(text: str, tables: Mapping[str, Table]) -> dict[str, Column | None]:
    tree = sqlglot.parse_one(text, dialect="duckdb")
    if not isinstance(tree, exp.Query):
        return {}
    commented = {
        output.output_name.lower(): Column.from_comment("", "", " ".join(output.comments))
        for output in tree.selects
        if output.comments
    }
    read = {table.name.lower() for table in tree.find_all(exp.Table)} & tables.keys()
    schema: dict[str, object] = {t: {c.name: "UNKNOWN" for c in tables[t].columns} for t in read}
    tree = qualify(tree, dialect="duckdb", schema=schema, validate_qualify_columns=False)
    scope = build_scope(tree)
    traced: dict[str, Column | None] = {}
    for name in tree.named_selects:
        traced[name] = _output(scope, name, tables) if scope else None
    return traced | commented


def _output(scope: Scope, name: str, tables: Mapping[str, Table]) -> Column | None:
    query = scope.expression
    if not isinstance(query, exp.Select) or scope.outer_columns or name not in query.named_selects:
        return None
    output = next(output for output in query.selects if output.alias_or_name == name)
    return _origin(scope, output.unalias(), tables)


def _origin(scope: Scope, value: object, tables: Mapping[str, Table]) -> Column | None:
    if isinstance(value, exp.Coalesce):  # which is how a join's USING column is spelt
        return _agreed(_origin(scope, part, tables) for part in [value.this, *value.expressions])
    if not isinstance(value, exp.Column):
        return None
    source = scope.sources.get(value.table)
    if isinstance(source, Scope):
        return _output(source, value.name, tables)
    if isinstance(source, exp.Table) and source.name in tables:
        own = (c for c in tables[source.name].columns if c.name.lower() == value.name)
        return next((replace(c, origin=f"{source.name}.{c.name}") for c in own), None)
    return None


def _agreed(origins: Iterable[Column | None]) -> Column | None:
    first, *others = origins
    same = first and all(o and (o.name, o.unit) == (first.name, first.unit) for o in others)
    return first if same else None
