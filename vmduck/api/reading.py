"""Read a workspace's tables."""

import logging
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from astropy.table import Table
    from duckdb import DuckDBPyConnection

# In DuckDB 1.4 a relation does not keep its connection open, so `connect(w).sql(...)` needs this.
_RECENT_CONNECTIONS: "deque[DuckDBPyConnection]" = deque(maxlen=32)


@public
def connect(workspace: str | Path = DEFAULT_WORKSPACE) -> "DuckDBPyConnection":
    """An in-memory DuckDB connection with a view of every table, as published right now.

    >>> connect("w").sql("SELECT stream_id, sigma FROM streams").show()  # doctest: +SKIP
    """
    import duckdb

    from vmduck.pipeline.graph import open_snapshot

    con = open_snapshot(workspace).connect()
    if duckdb.__version__.startswith("1.4."):
        _RECENT_CONNECTIONS.append(con)
    return con


@public
def table(workspace: str | Path, table_or_query: str) -> "Table":
    """A table, or one read-only SELECT, as an astropy Table with units and descriptions.

    NULLs are masked, and ids stay exact. Lists, maps and dates become text. A computed column
    takes its unit from a comment, as in `2 * width AS full  -- Full width [deg]`.

    >>> table("w", "SELECT ra, dec FROM candidates")["ra"].unit  # doctest: +SKIP
    """
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.results.export.in_memory import read_table

    return read_table(open_snapshot(workspace), table_or_query, logging.getLogger("vmduck").warning)
