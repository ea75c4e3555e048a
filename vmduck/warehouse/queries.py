"""A query, with the tables and settings that sqlglot finds in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.scope import traverse_scope

from vmduck.warehouse.table import parameter_name, quote_name

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

ROW_GROUP = 250_000


@dataclass(frozen=True)
class Query:
    text: str
    tree: exp.Query
    inputs: frozenset[str]
    parameters: frozenset[str]

    @classmethod
    def parse(cls, text: str) -> "Query":
        """Raises `sqlglot.ParseError` unless the text is exactly one query."""
        statements = [
            s for s in sqlglot.parse(text, "duckdb") if s and not isinstance(s, exp.Semicolon)
        ]
        if len(statements) != 1 or not isinstance(tree := statements[0], exp.Query):
            raise sqlglot.ParseError("expected exactly one SELECT")
        inputs = {
            table.name.lower()
            for scope in traverse_scope(tree)
            for table in scope.tables
            if isinstance(table.this, exp.Identifier)
            and table.name.lower() not in map(str.lower, scope.cte_sources)
        }
        parameters = {node.name for node in tree.find_all(exp.Placeholder)}
        return cls(text, tree, frozenset(inputs), frozenset(parameters))

    def run(self, con: "DuckDBPyConnection", settings: Mapping[str, Any]) -> "pa.Table":
        return con.sql(self.text, params=self._bound(settings)).to_arrow_table()

    def stream(
        self, con: "DuckDBPyConnection", settings: Mapping[str, Any], order: Sequence[str]
    ) -> "pa.RecordBatchReader":
        """The rows in batches, sorted if an order is given. The connection is busy meanwhile."""
        text = self.text
        if order:
            last = [t for t in sqlglot.tokenize(text, "duckdb") if t.text != ";"][-1]
            text = f"FROM (\n{text[: last.end + 1]}\n) ORDER BY {', '.join(map(quote_name, order))}"
        return con.sql(text, params=self._bound(settings)).to_arrow_reader(ROW_GROUP)

    def _bound(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        values = {parameter_name(key): value for key, value in settings.items()}
        return {name: values[name] for name in self.parameters}


def without_comments(sql: str) -> str:
    """The tokens alone, so that rewording a comment or reindenting rebuilds nothing."""
    return " ".join(token.text for token in sqlglot.tokenize(sql, "duckdb"))
