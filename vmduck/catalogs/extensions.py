"""Choose among the tables of one file: the extensions of FITS, and the groups of HDF5."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vmduck.catalogs.choosing import options_of
from vmduck.catalogs.columns import find_column
from vmduck.catalogs.contents import Contents
from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.releases import CLUE_COLUMNS
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors

_SAME = np.radians(5 / 3600)  # two positions of one star
_SHOWN = 8


class Extensions:
    """The tables of the file `label`, of which the user has `named` some columns."""

    def __init__(self, tables: list[RawTable], named: Mapping[str, str], label: str) -> None:
        self.tables, self.label = tables, label
        self._named = {standard.lower(): own for standard, own in named.items()}

    def titled(self, titles: Sequence[str]) -> list[RawTable]:
        """Those that the user asks for."""
        found: dict[tuple[str, ...], RawTable] = {}
        for title in titles:
            fitting = [t for t in self.tables if find_column(list(t.titles), title)]
            if not fitting:
                has = (
                    f"It has {_listed(self.tables)}." if self.tables[0].titles else "It holds one."
                )
                raise VmduckError(f"{self.label} has no table {title!r}. {has}")
            found |= {table.titles: table for table in fitting}
        tables = list(found.values())
        if not all(_alike(table, tables[0]) for table in tables):
            raise VmduckError(
                f"The tables {', '.join(titles)} of {self.label} differ in their columns or "
                "units. Read them one at a time."
            )
        return tables

    def best(
        self, subject: Sequence[str], wanted: Collection[str], rows: int | None
    ) -> tuple[list[RawTable], list[str]]:
        """The table that holds the `subject`, with any of the same layout. Then what to say.

        Of those with at least half as many values of it as any other, that is the first with the
        most `wanted` columns. A table of just `rows` rows was read before, and is taken again.
        """
        if len(self.tables) == 1:
            return self.tables, []
        columns = [self._columns(table) for table in self.tables]
        asked = [sum(s in own for s in subject if s in self._named) for own in columns]
        amounts = [
            table.rows
            * sum(max(map(Contents(table).share, own.get(s, [])), default=0) for s in subject)
            for table, own in zip(self.tables, columns, strict=True)
        ]
        able = [k for k, count in enumerate(asked) if count == max(asked)]
        if same := [k for k in able if self.tables[k].rows == rows]:
            able = same
        most = max(amounts[k] for k in able)
        able = [k for k in able if amounts[k] >= most / 2]
        first = self.tables[
            max(able, key=lambda k: len(columns[k].keys() & set(wanted) - {"source_id"}))
        ]
        is_array = first.names[:1] == ["0"]  # two of one width need not hold the same things
        alike = [table for table in self.tables if _alike(table, first)]
        read = [first] if same or is_array else alike
        rest = [
            t
            for t, n in zip(self.tables, amounts, strict=True)
            if (n or not most) and all(t is not r for r in read)
        ]
        if not (rest or read[1:]):
            return read, []
        words = f"Of its tables, vmduck reads {_listed(read)}"
        words += f", and not {_listed(rest)}" if rest else ""
        return read, [f"{words}. Choose with '{self.label}[NAME]'."]

    def complete(self, raw: RawTable, key: Sequence[str]) -> None:
        """Give `raw` the `key` and named columns that it lacks, from a table of the same stars."""
        for other in self.tables:
            has, offers = self._columns(raw), self._columns(other)
            lacking = [
                s for s in dict.fromkeys([*key, *self._named]) if s in offers and s not in has
            ]
            if not lacking or other.rows != raw.rows or not self._row_by_row(raw, other):
                continue
            names = [offers[standard][0] for standard in lacking]
            clues = CLUE_COLUMNS if "source_id" in lacking else ()
            more = [own for clue in clues if (own := find_column(other.names, clue))]
            _borrow(
                raw, other, [name for name in dict.fromkeys(names + more) if name not in raw.names]
            )
            raw.doubts.append(f"It takes {', '.join(names)} from {other.titles[0]}, row by row.")

    def _columns(self, table: RawTable) -> dict[str, list[str]]:
        options = options_of(table.names, table.descriptions)
        found = {s: [name for _, name in own] for s, own in options.items() if s not in self._named}
        return found | {
            s: [own] for s, name in self._named.items() if (own := find_column(table.names, name))
        }

    def _row_by_row(self, one: RawTable, other: RawTable) -> bool:
        """Whether they share a column of ids, or their positions agree."""
        for name in one.names:
            if name.lower().endswith("id") and name in other.names:
                a, b = (pa.concat_tables(t.batches([name]))[name] for t in (one, other))
                if len(a.unique()) > len(a) / 2:
                    return bool(a.equals(b))
        places = []
        for table in (one, other):
            own = self._columns(table)
            if not {"ra", "dec"} <= own.keys():
                return False
            rows = Contents(table).sample([own["ra"][0], own["dec"][0]])
            places.append(unit_vectors(*(numbers(column)[0] for column in rows.columns)))
        gaps = np.linalg.norm(places[0] - places[1], axis=1)
        return bool(np.count_nonzero(gaps < _SAME) > 0.9 * np.count_nonzero(~np.isnan(gaps)))


def stacked(tables: list[RawTable]) -> RawTable:
    """The rows of tables of one layout, in order."""
    if len(tables) == 1:
        return tables[0]

    def batches(names: list[str]) -> Iterator[pa.Table]:
        for table in tables:
            yield from table.batches(names)

    return replace(tables[0], batches=batches, rows=sum(table.rows for table in tables))


def _alike(one: RawTable, other: RawTable) -> bool:
    return set(one.names) == set(other.names) and all(
        one.units.get(name, "") == other.units.get(name, "") for name in one.names
    )


def _borrow(raw: RawTable, other: RawTable, names: list[str]) -> None:
    read, lent = raw.batches, pa.concat_tables(other.batches(names))
    spare = raw.names[:1]

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        start = 0
        for table in read([name for name in wanted if name not in names] or spare):
            beside = lent.slice(start, len(table))
            start += len(table)
            yield pa.table({name: (beside if name in names else table)[name] for name in wanted})

    raw.names, raw.batches = [*raw.names, *names], batches
    raw.units |= {name: other.units.get(name, "") for name in names}
    raw.descriptions |= {name: other.descriptions.get(name, "") for name in names}


def _listed(tables: list[RawTable]) -> str:
    shown = ", ".join(f"{table.titles[0]} ({table.rows:,} rows)" for table in tables[:_SHOWN])
    return shown + (f" and {len(tables) - _SHOWN:,} more" if tables[_SHOWN:] else "")
