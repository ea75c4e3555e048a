"""Run people's own SQL on a workspace without changing it."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.tokens import Token, TokenType

from vmduck.errors import VmduckError
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import quote_text

# With ATTACH refused, these can change only the database in memory.
_IN_MEMORY = {
    *("SELECT", "CREATE", "INSERT", "UPDATE", "DELETE", "MERGE_INTO", "ALTER", "DROP"),
    *("TRANSACTION", "CALL", "MULTI"),
}
_HARMLESS_SET = re.compile(r"(RE)?SET\s+(VARIABLE|threads|memory_limit)\b", re.IGNORECASE)
_EXPLAIN = re.compile(r"EXPLAIN\s*(ANALY[SZ]E\b|\((ANALY[SZ]E|FORMAT)[^)]*\))?", re.IGNORECASE)
# Ways to write a file from inside a SELECT.
_WRITERS = re.compile(
    r"\b(enable_logging|enable_profiling) \(|\b(as|materialized) \( copy\b", re.IGNORECASE
)


@contextmanager
def reading(snapshot: Snapshot) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection whose errors are VmduckErrors, and which spills outside the workspace."""
    with tempfile.TemporaryDirectory(prefix="vmduck-") as spill, snapshot.connect() as con:
        con.execute(f"SET temp_directory = {quote_text(spill)}")
        try:
            yield con
        except duckdb.Error as error:
            raise VmduckError(str(error)) from None


def run_statements(
    snapshot: Snapshot, con: duckdb.DuckDBPyConnection, text: str, note: Callable[[str], None]
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Run each statement in turn, and yield the results that are more than a receipt."""
    for statement in statements(text):
        require_read_only(con, statement)
        note_gaps(snapshot, statement, note)
        kind = con.extract_statements(statement)[-1].type.name
        result = con.execute(statement)
        is_receipt = [column[0] for column in result.description] in (["Count"], ["Success"])
        if kind == "SELECT" or not is_receipt:
            yield result


def statements(text: str) -> list[str]:
    """Split at the semicolons that are outside quotes and comments."""
    try:
        tokens = _tokens(text)
    except sqlglot.errors.TokenError:
        raise VmduckError("The query has a quote or comment that is never closed.") from None
    pieces, start = [], None
    for is_end, group in groupby(tokens, lambda token: token.token_type == TokenType.SEMICOLON):
        first = next(group)
        if not is_end:
            start = first.start
        elif start is not None:
            pieces.append(text[start : first.start])
            start = None
    return pieces if start is None else [*pieces, text[start:]]


def is_finished(text: str) -> bool:
    """Whether the text holds no statement that still lacks its semicolon."""
    try:
        return all(token.token_type == TokenType.SEMICOLON for token in _tokens(text)[-1:])
    except sqlglot.errors.TokenError:
        return False


def require_read_only(con: duckdb.DuckDBPyConnection, statement: str) -> None:
    """Refuse a statement that could write a file."""
    if explain := _EXPLAIN.match(statement):  # EXPLAIN ANALYZE runs what it explains
        for inner in statements(statement[explain.end() :]):
            require_read_only(con, inner)
        return
    tokens = _tokens(statement)
    words = " ".join(token.text for token in tokens if token.token_type != TokenType.STRING)
    kinds = {parsed.type.name for parsed in con.extract_statements(statement)}
    if _HARMLESS_SET.match(statement) or words.upper().startswith(("PIVOT", "WITH", "SELECT")):
        kinds.discard("SET")  # DuckDB expands a PIVOT into several statements
    if kinds - _IN_MEMORY or _WRITERS.search(words):
        raise VmduckError(
            f"This {tokens[0].text.upper()} statement could write files, and queries are "
            "read-only. Write files with `vmduck export`, and read them with FROM 'file.csv'."
        )


def note_gaps(snapshot: Snapshot, statement: str, note: Callable[[str], None]) -> None:
    """Say which of the tables that a statement reads are not fully built."""
    try:
        tree = sqlglot.parse_one(statement, dialect="duckdb", error_level=sqlglot.ErrorLevel.IGNORE)
    except sqlglot.errors.SqlglotError:
        return
    names = {table.name.lower() for table in tree.find_all(exp.Table)}
    names -= {cte.alias.lower() for cte in tree.find_all(exp.CTE)}
    for name in sorted(names & snapshot.graph.tables.keys()):
        if not snapshot.is_complete(name):
            built, wanted = len(snapshot.parts_of(name)), len(snapshot.partitions(name))
            state = f"built for only {built} of {wanted} patches" if built else "not built"
            note(f"Note: {name} is {state}. Run `vmduck build`.")


class _Tokenizer(sqlglot.Dialect.get_or_raise("duckdb").tokenizer_class):  # type: ignore[misc]
    COMMANDS: set[TokenType] = set()  # noqa: RUF012 (or the rest of a CALL becomes one token)


def _tokens(text: str) -> list[Token]:
    return _Tokenizer(dialect="duckdb").tokenize(text)
