"""Read any file or table as the standard columns. It needs no workspace."""

import csv
import os
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.choosing import choose_columns
from vmduck.catalogs.columns import (
    BP,
    RP,
    find_column,
    is_standard,
    ranked_names,
    reddening_factor,
    unit_factor,
)
from vmduck.catalogs.derived import add_positions, apply_masks
from vmduck.catalogs.extras import EXTRAS, measured
from vmduck.catalogs.formats.arrays import read_array
from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.formats.columnar import read_memory
from vmduck.catalogs.formats.opening import open_table
from vmduck.catalogs.missing import absent, blank_zeros
from vmduck.catalogs.releases import CLUE_COLUMNS, detect_release, release_name
from vmduck.catalogs.tables import STARS
from vmduck.catalogs.values import float_rounding, identifiers, numbers, sexagesimal
from vmduck.errors import VmduckError

MEASURES = [column.name for column in STARS.columns[1:] if column.name not in EXTRAS]
_SAMPLE = 1000  # rows
# The columns of the paper's public patches.
_VIA_MACHINAE = ("pmdec", "pmra", "dec", "ra", "bp_rp", "phot_g_mean_mag")


@dataclass
class Batch:
    ids: pa.ChunkedArray
    values: dict[str, np.ndarray]  # each of MEASURES, with NaN where missing
    unreadable: dict[str, np.ndarray]  # for some columns, the rows whose text is no number
    raw: pa.Table
    extras: dict[str, np.ndarray]  # those of EXTRAS that hold any value


class Catalog:
    """An opened file or table, with its columns matched. The `EXTRAS` are read on request.

    With `only`, the other standard columns are not read, so their faults do not matter.
    """

    def __init__(
        self,
        source: Any,
        columns: Mapping[str, str] | None = None,
        *,
        extras: bool = False,
        only: Collection[str] | None = None,
    ) -> None:
        is_path = isinstance(source, str | os.PathLike)
        self.path = Path(source).expanduser() if is_path else None
        self.label = str(source) if is_path else f"the {type(source).__name__} in memory"
        with explained(self.label):
            self.raw = _opened(self.path or source, columns or {}, self.label)
            found, doubts = choose_columns(self.raw.names, columns or {}, self.label, self._sample)
        self.doubts, self._all = [*self.raw.doubts, *doubts], found
        self.mapping = {name: own for name, own in found.items() if only is None or name in only}
        self.release = release_name(self.raw.release) if self.raw.release else None
        self.left_out: list[str] = []  # why an optional column that was not asked for is unusable
        self.blanked: Counter[str] = Counter()  # impossible values read so far, by column
        self.needs_exact_ids, self.rounding = True, ""  # the second says why they are not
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

    @property
    def has_positions(self) -> bool:
        return {"ra", "dec"} <= self._all.keys()

    def require(self, *names: str) -> None:
        if not (missing := [name for name in names if name not in self._all]):
            return
        if self.raw.names[:2] == ["0", "1"]:
            layout = " ".join(f"--column {name}={k}" for k, name in enumerate(_VIA_MACHINAE))
            raise VmduckError(
                f"{self.label} is a NumPy array or a table with no header line, so its "
                f"{len(self.raw.names)} columns have numbers from 0 and no names. Name each with "
                f"--column. For the paper's public patches that is: {layout}"
            )
        shown = ", ".join(repr(name[:24]) for name in self.raw.names[:12])
        raise VmduckError(
            f"{self.label} has no column for {' or '.join(missing)}. Its columns begin "
            f"{shown}. Name the right one with --column {missing[0]}=NAME."
        )

    def batches(self, extra: Sequence[str] = ()) -> Iterator[Batch]:
        """The rows in order. `release` is settled by the first batch."""
        id_name, ra_name = (self._all.get(name, "") for name in ("source_id", "ra"))
        clues = [
            c
            for name in (id_name, *CLUE_COLUMNS)
            if name and (c := find_column(self.raw.names, name))
        ]
        clues = list(dict.fromkeys(clues))[:2]
        wanted = list(dict.fromkeys([*self.mapping.values(), *clues, *extra]))
        with explained(self.label):
            factors = {name: self._factor(name) for name in self.mapping if name != "source_id"}
            ratio = round(factors.get("ra", 1) / factors.get("dec", 1), 6)
            if ratio not in (1, 15) and self.raw.units_from_a_row:
                raise ValueError("it gives RA and Dec different units. Check the line of units")
            for k, table in enumerate(filter(len, self.raw.batches(wanted or self.raw.names[:1]))):
                if not (k or self.release):
                    first = table.select(clues).slice(0, _SAMPLE)
                    self.release = detect_release(self.raw.header, first, id_name, ra_name)
                yield self._standard(table, factors)

    def _sample(self, names: list[str]) -> pa.Table:
        empty = pa.table(dict.fromkeys(names, pa.nulls(0, pa.string())))
        return next(filter(len, self.raw.batches(names)), empty).slice(0, _SAMPLE)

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
            self.rounding = self.rounding or float_rounding(ids)
            if self.rounding and self.needs_exact_ids:
                raise ValueError(self.rounding)
        for name, factor in factors.items():
            if name in EXTRAS:
                continue
            values[name], bad[name] = self._column(name, table[self.mapping[name]], factor)
        self.blanked.update(blank_zeros(values))
        if BP in values:
            values["bp_rp"] = values.pop(BP) - values.pop(RP)
        ra = values["ra"]
        if (wraps := ((ra < 0) & (ra >= -180)) | (ra == 360)).any():
            values["ra"] = np.where(wraps, ra % 360 % 360, ra)  # -1e-20 % 360 is 360
        unreadable = {name: rows for name, rows in bad.items() if rows is not None}
        return Batch(ids, values, unreadable, table, self._extras(table, factors))

    def _column(
        self, name: str, given: pa.ChunkedArray, factor: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """In the standard unit, and a mask of any text that is no number."""
        column, unreadable = numbers(given)
        scaled = column if factor == 1 else column * factor
        if name not in ("ra", "dec"):
            if (
                blank := absent(name, column if factor == 1 or "mag" not in name else scaled)
            ).any():
                self.blanked[name] += int(blank.sum())
                scaled = np.where(blank, np.nan, scaled)
        elif unreadable is not None and unreadable.any():
            scaled = np.where(unreadable, sexagesimal(given, hours=name == "ra"), scaled)
            unreadable = unreadable & np.isnan(scaled)
        return scaled, unreadable


def read_catalog(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    keep: Sequence[str] = (),
    extras: bool = False,
    only: Collection[str] | None = None,
) -> pa.Table:
    """Every row of a file or table, in order: the columns of `stars`, then those in `keep`.

    It needs ra and dec, or source_id. What is absent is NULL, and no id is made
    up. A name in `keep` matches in any letter case, and is left out if the source lacks it.
    Kept columns are not converted: those of a text file are text. The optional columns of
    `stars` come only with `extras`. With `only`, the rest are NULL, and so is any unreadable value.
    """
    catalog = Catalog(source, columns, extras=extras, only=only)
    catalog.needs_exact_ids = only is not None
    names = [*MEASURES, *(EXTRAS if extras else ())]
    if "source_id" not in catalog.mapping:
        catalog.require("ra", "dec")
    kept = {name: own for name in keep if (own := find_column(catalog.raw.names, name))}
    tables = []
    for batch in catalog.batches(list(kept.values())):
        for name, rows in batch.unreadable.items():
            if rows.any() and only is None:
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
    if (count := catalog.raw.malformed_rows) and only is None:
        raise VmduckError(
            f"{count:,} rows of {catalog.label} have the wrong number of fields, such as "
            f"{catalog.raw.first_malformed!r}. Mend or delete them."
        )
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


def _opened(source: Any, columns: Mapping[str, str], label: str) -> RawTable:
    chosen = {name.lower() for name in columns.values() if not name.isdigit()}
    if isinstance(source, Path):
        raw = open_table(source, lambda name: is_standard(name) or name.lower() in chosen)
    else:
        raw = read_array(source) if isinstance(source, np.ndarray) else read_memory(source)
    apply_masks(raw)
    if not {"ra", "dec"} <= {*ranked_names(raw.names), *map(str.lower, columns)} or any(
        own.startswith("ra_from_") for own in columns.values()
    ):
        add_positions(raw, label)
    return raw
