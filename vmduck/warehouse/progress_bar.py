"""Keep DuckDB's own progress bar off standard output."""

from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def hide_progress_bar(con: "DuckDBPyConnection") -> None:
    """In Jupyter without ipywidgets DuckDB has no bar, and refuses even to turn it off."""
    import duckdb

    with suppress(duckdb.InvalidInputException):
        con.execute("SET enable_progress_bar = false")
