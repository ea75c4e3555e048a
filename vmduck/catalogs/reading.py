"""Read any file or table as the standard columns. It needs no workspace."""

import csv
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.columns import (
    BP,
    RP,
    find_column,
    is_standard,
    match_columns,
    reddening_factor,
    unit_factor,
)
from vmduck.catalogs.extras import EXTRAS, measured
from vmduck.catalogs.formats.base import RawTable, open_bytes
from vmduck.catalogs.formats.columnar import read_memory, read_parquet
from vmduck.catalogs.formats.text import read_text
from vmduck.catalogs.formats.votable import read_votable
from vmduck.catalogs.releases import CLUE_COLUMNS, detect_release, release_name
from vmduck.catalogs.tables import STARS
from vmduck.catalogs.values import identifiers, numbers
from vmduck.errors import VmduckError

MEASURES = [column.name for column in STARS.columns[1:] if column.name not in EXTRAS]
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save it as CSV",
    b"\x89HDF": "an HDF5 file. Save the table as Parquet or FITS",
    b"\x80": "a pickle, which is never opened. Save the table as Parquet or FITS",
    b"%PDF": "a PDF, not a table",
}


@dataclass
class Batch:
    ids: pa.ChunkedArray
    values: dict[str, np.ndarray]  # each of MEASURES, with NaN where missing
    unreadable: dict[str, np.ndarray]  # for some columns, the rows whose text is no number
    raw: pa.Table
    extras: dict[str, np.ndarray]  # those of EXTRAS that hold any value


class Catalog:
    """An opened file or table, with its columns matched. The `EXTRAS` are read on request."""

    def __init__(
        self, source: Any, columns: Mapping[str, str] | None = None, *, extras: bool = False
    ) -> None:
        is_path = isinstance(source, str | os.PathLike)
        self.path = Path(source).expanduser() if is_path else None
        self.label = str(source) if is_path else f"the {type(source).__name__} in memory"
        with explained(self.label):
            self.raw = _open(self.path, columns or {}) if self.path else read_memory(source)
        self.mapping = match_columns(self.raw.names, columns or {}, self.label)
        self.release = release_name(self.raw.release) if self.raw.release else None
        self.left_out: list[str] = []  # why an optional column that was not asked for is unusable
        self.blanked: Counter[str] = Counter()  # impossible values read so far, by column
        chosen = {name.lower() for name in columns or {}}
        for name in [name for name in EXTRAS if name in self.mapping]:
            if not extras:
                del self.mapping[name]
                continue
            try:
                self._factor(name)
            except VmduckError as error:
                if name in chosen:
                    raise
                self.left_out.append(str(error))
                del self.mapping[name]

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self.mapping]:
            shown = ", ".join(repr(name[:24]) for name in self.raw.names[:12])
            raise VmduckError(
                f"{self.label} has no column for {' or '.join(missing)}. Its columns begin "
                f"{shown}. Name the right one with --column {missing[0]}=NAME."
            )

    def batches(self, extra: Sequence[str] = ()) -> Iterator[Batch]:
        """The rows in order. `release` is settled by the first batch."""
        clues = [c for name in CLUE_COLUMNS if (c := find_column(self.raw.names, name))][:1]
        wanted = list(dict.fromkeys([*self.mapping.values(), *clues, *extra]))
        with explained(self.label):
            factors = {name: self._factor(name) for name in self.mapping if name != "source_id"}
            for table in filter(len, self.raw.batches(wanted)):
                self.release = self.release or detect_release(self.raw.header, table.select(clues))
                yield self._standard(table, factors)

    def _factor(self, name: str) -> float:
        own = self.mapping[name]
        declared = self.raw.units.get(own, "")
        return unit_factor(name, own, declared, self.label) * reddening_factor(name, own)

    def _extras(self, table: pa.Table, factors: dict[str, float]) -> dict[str, np.ndarray]:
        given = {}
        for name in (name for name in EXTRAS if name in factors):
            try:
                column, unreadable = numbers(table[self.mapping[name]])
            except pa.ArrowNotImplementedError:  # such as an array in each row
                self.blanked[name] += len(table)
                continue
            given[name] = column * factors[name]
            self.blanked[name] += 0 if unreadable is None else int(unreadable.sum())
        values, impossible = measured(given)
        self.blanked.update(impossible)
        return values

    def _standard(self, table: pa.Table, factors: dict[str, float]) -> Batch:
        values, bad = dict.fromkeys(MEASURES, np.full(len(table), np.nan)), {}
        ids = pa.chunked_array([pa.nulls(len(table), pa.int64())])
        if "source_id" in self.mapping:
            ids, bad["source_id"] = identifiers(table[self.mapping["source_id"]])
        for name, factor in factors.items():
            if name in EXTRAS:
                continue
            column, bad[name] = numbers(table[self.mapping[name]])
            values[name] = column if factor == 1 else column * factor
        if BP in values:
            values["bp_rp"] = values.pop(BP) - values.pop(RP)
        ra = values["ra"]
        if (wraps := ((ra < 0) & (ra >= -180)) | (ra == 360)).any():
            values["ra"] = np.where(wraps, ra % 360 % 360, ra)  # -1e-20 % 360 is 360
        unreadable = {name: rows for name, rows in bad.items() if rows is not None}
        return Batch(ids, values, unreadable, table, self._extras(table, factors))


def read_catalog(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    keep: Sequence[str] = (),
    extras: bool = False,
) -> pa.Table:
    """Every row of a file or table, in order: the columns of `stars`, then those in `keep`.

    It needs ra and dec, or source_id. What is absent is NULL, and no id is made
    up. A name in `keep` matches in any letter case, and is left out if the source lacks it.
    Kept columns are not converted: those of a text file are text. The optional columns of
    `stars` come only with `extras`.
    """
    catalog = Catalog(source, columns, extras=extras)
    names = [*MEASURES, *(EXTRAS if extras else ())]
    if "source_id" not in catalog.mapping:
        catalog.require("ra", "dec")
    kept = {name: own for name in keep if (own := find_column(catalog.raw.names, name))}
    tables = []
    for batch in catalog.batches(list(kept.values())):
        for name, rows in batch.unreadable.items():
            if rows.any():
                own = catalog.mapping[name]
                raise VmduckError(
                    f"Column {own} of {catalog.label} holds {batch.raw[own].filter(rows)[0]}, "
                    "which is not a number. Correct it, or leave it blank."
                )
        values = dict.fromkeys(names, np.full(len(batch.ids), np.nan)) | batch.values | batch.extras
        table = pa.table(
            {name: batch.raw[own] for name, own in kept.items()}
            | {"source_id": batch.ids}
            | {name: pa.array(values[name], from_pandas=True) for name in names}
        )
        tables.append(table)
    if count := catalog.raw.malformed_rows:
        raise VmduckError(f"{count:,} rows of {catalog.label} have the wrong number of fields.")
    if not tables:
        raise VmduckError(f"{catalog.label} has no rows.")
    return pa.concat_tables(tables).select(list(dict.fromkeys(["source_id", *names, *kept])))


@contextmanager
def explained(label: str) -> Iterator[None]:
    """Turn whatever a reader raises into one line."""
    try:
        yield
    except FileNotFoundError:
        raise VmduckError(f"There is no file {label}. Check the path.") from None
    except EOFError:
        raise VmduckError(f"{label} is cut short. Download or copy it again.") from None
    except (
        ValueError, OSError, LookupError, TypeError, SyntaxError,
        csv.Error, zlib.error, pa.ArrowException,
    ) as error:  # fmt: skip
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise VmduckError(f"Cannot read {label}: {cause}.") from None


def _open(path: Path, columns: Mapping[str, str]) -> RawTable:
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if not head.strip():
        raise ValueError("it is empty")
    for mark, kind in _FOREIGN.items():
        if head.startswith(mark):
            raise ValueError(f"it is {kind}")
    if head.startswith(b"PAR1"):
        return read_parquet(path)
    if head.startswith(b"SIMPLE  ="):
        from vmduck.catalogs.formats.fits import read_fits

        return read_fits(path)
    if b"<VOTABLE" in head:
        return read_votable(path)
    if re.match(rb"\s*<(!doctype|html|\?xml)", head, re.I):
        raise ValueError("it is a web page or XML, not a table. Download it again")
    chosen = {name.lower() for name in columns.values()}
    return read_text(path, lambda name: is_standard(name) or name.lower() in chosen)
