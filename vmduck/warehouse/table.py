"""What a table is, and the step that makes it."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

    from vmduck.warehouse.checkpoints import Checkpoints

_UNIT = re.compile(r"\s*\[([^\]]+)\]$")


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    meaning: str = ""
    unit: str = ""
    origin: str = field(default="", compare=False, repr=False)  # in a query: `table.column`

    @classmethod
    def from_comment(cls, name: str, type: str, comment: str) -> "Column":
        """Read a comment of the form `Right ascension [deg]`."""
        comment = comment.strip()
        unit = _UNIT.search(comment)
        return cls(name, type, _UNIT.sub("", comment), unit[1] if unit else "")


@dataclass(frozen=True)
class Table:
    """A table's schema. Rows are unique in `key`, and are stored in its order."""

    name: str
    meaning: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    grouped_by: str | None = (
        None  # a column of the key, each of whose values has its own row groups
    )

    @classmethod
    def declare(
        cls,
        name: str,
        meaning: str,
        key: Sequence[str],
        columns: str,
        grouped_by: str | None = None,
    ) -> "Table":
        """Declare a table whose columns are lines of `name TYPE -- meaning [unit]`."""
        parsed = []
        for line in columns.strip().splitlines():
            head, _, comment = line.partition("--")
            column, column_type = head.split()
            parsed.append(Column.from_comment(column, column_type, comment))
        return cls(name, meaning, tuple(key), tuple(parsed), grouped_by)

    def empty_select(self) -> str:
        """A query with this table's columns and no rows."""
        columns = ", ".join(f"NULL::{c.type} AS {quote_name(c.name)}" for c in self.columns)
        return f"SELECT {columns or 'NULL AS not_built'} WHERE false"


class File(NamedTuple):
    """A published Parquet file. It never changes."""

    path: str
    meta: Mapping[str, Any]


# `Workers.spread`, which may call the function in other processes.
Spread = Callable[[Callable[[Any], Any], Sequence[Any], float], Iterable[tuple[int, Any]]]


def one_by_one(
    function: Callable[[Any], Any], items: Sequence[Any], cpu_seconds: float
) -> Iterator[tuple[int, Any]]:
    return enumerate(map(function, items))


@dataclass(frozen=True)
class Run:
    """What a step is given besides its inputs. It sees only the settings that it declares."""

    settings: Mapping[str, Any]
    threads: int
    device: str
    progress: Callable[[float], None]
    note: Callable[[str], None]
    files: Mapping[str, Mapping[str, File]] = field(default_factory=dict)  # by table and partition
    spread: Spread = one_by_one
    revise: Callable[[float], None] = lambda _: None  # takes the step's CPU seconds, as now known
    checkpoints: "Checkpoints | None" = None
    scratch: Path | None = None  # an empty folder that all workers see, deleted after the step

    def section(self, name: str) -> dict[str, Any]:
        """The settings below `name`, without that prefix."""
        prefix = f"{name}."
        return {k.removeprefix(prefix): v for k, v in self.settings.items() if k.startswith(prefix)}


@dataclass(frozen=True)
class Step:
    """One SQL file or Python function, and the tables that it makes."""

    tables: tuple[Table, ...]
    inputs: frozenset[str]
    settings: frozenset[str]  # keys, or whole sections
    definition: str  # changes whenever the results may
    per_patch: bool
    make: "Callable[[DuckDBPyConnection, Run], Sequence[pa.Table | pa.RecordBatchReader]]"
    view_sql: str | None = None  # set for a table that is computed when read
    held: bool = False  # such a table that a build writes aside, to compute it only once
    last: bool = False  # made after all others, so that its failure costs them nothing
    scans: frozenset[str] = frozenset()  # the inputs that it is given as files
    version: int = 0  # of a Python step's code; it is part of `definition`
    module: str | None = None  # where that code begins; None for SQL

    @property
    def name(self) -> str:
        return self.tables[0].name

    def settings_read(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: value
            for key, value in values.items()
            if {key, key.partition(".")[0], parameter_name(key)} & self.settings
        }


def parameter_name(key: str) -> str:
    """How SQL spells a setting: `search.width` is `$search_width`."""
    return key.replace(".", "_")


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def quote_text(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def quote_path(path: object) -> str:
    """A literal for DuckDB's file readers, which would expand `*`, `?` and `[` as a pattern."""
    if os.sep == "/" and "\\" in str(path):
        # No pattern matches a backslash. DuckDB tries one that finds nothing as a plain path.
        return quote_text(path)
    return quote_text(re.sub(r"([*?\[])", r"[\1]", str(path)))


def read_files(files: Iterable[object], *, by_name: bool = False) -> str:
    """`by_name` lets the files differ in their columns, at the cost of opening them all."""
    paths = ", ".join(quote_path(file) for file in files)
    options = f"hive_partitioning = false, union_by_name = {by_name}"
    return f"SELECT * FROM read_parquet([{paths}], {options})"
