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
    METALS,
    RP,
    UNITS,
    find_column,
    is_standard,
    plain_name,
    ranked_names,
    reddening_factor,
    split_unit,
    unit_factor,
)
from vmduck.catalogs.contents import SAMPLE_ROWS, Contents
from vmduck.catalogs.derived import add_positions, apply_masks, state_units
from vmduck.catalogs.extensions import Extensions, stacked
from vmduck.catalogs.extras import EXTRAS, IMPOSSIBLE, RV, RV_ERROR, Voids, measured
from vmduck.catalogs.formats.arrays import read_array
from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.formats.columnar import read_memory
from vmduck.catalogs.formats.opening import open_tables, split_titles
from vmduck.catalogs.missing import absent, blank_zeros
from vmduck.catalogs.releases import CLUE_COLUMNS, detect_release, release_name
from vmduck.catalogs.tables import STARS
from vmduck.catalogs.values import float_rounding, identifiers, numbers, sexagesimal
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

MEASURES = [column.name for column in STARS.columns[1:] if column.name not in EXTRAS]
_OPTIONAL = (*EXTRAS, *METALS)
_SEARCHED = ("ra", "parallax", "pmra", "phot_g_mean_mag")
# The columns of the paper's public patches.
_VIA_MACHINAE = ("pmdec", "pmra", "dec", "ra", "bp_rp", "phot_g_mean_mag")


@dataclass
class Batch:
    ids: pa.ChunkedArray
    values: dict[str, np.ndarray]  # each of MEASURES, with NaN where missing
    unreadable: dict[str, np.ndarray]  # for some columns, the rows whose text is no number
    raw: pa.Table
    extras: dict[str, np.ndarray]  # the optional columns that hold any value
    voids: Voids

    def misplaced(self) -> dict[str, np.ndarray]:
        """By reason, the rows that have no place on the sky."""
        ra, dec = self.values["ra"], self.values["dec"]
        return {
            "no position": np.isnan(ra + dec),
            "position out of range": (ra < 0) | (ra >= 360) | (np.abs(dec) > 90),
        }


class Catalog:
    """An opened file or table, with its columns matched. The `EXTRAS` are read on request.

    With `only`, the other standard columns are not read, so their faults do not matter.
    Of a file's tables, FILE[NAME] picks one. Otherwise it is the one that holds the `subject`, and
    it may take the `key` from another. `recorded_rows` is for an input that was ingested before:
    it is read as it was then, and its `columns` are not doubted.
    """

    def __init__(
        self,
        source: Any,
        columns: Mapping[str, str] | None = None,
        *,
        extras: bool = False,
        only: Collection[str] | None = None,
        subject: Sequence[str] = _SEARCHED,
        key: Sequence[str] = ("ra", "dec"),
        recorded_rows: int | None = None,
    ) -> None:
        is_path, columns = isinstance(source, str | os.PathLike), columns or {}
        self.path = Path(source).expanduser() if is_path else None
        self.label = str(source) if is_path else f"the {type(source).__name__} in memory"
        wanted = [n for n in UNITS if extras or n not in EXTRAS] if only is None else only
        with explained(self.label):
            file, titles = split_titles(self.path) if self.path else (source, [])
            name = str(file) if titles else self.label
            tables = Extensions(_opened(file, columns, subject, self.label), columns, name)
            read, self._of_tables = (
                (tables.titled(titles), [])
                if titles
                else tables.best(subject, wanted, recorded_rows)
            )
            self.raw = stacked(read)
            tables.complete(self.raw, key)
            trusted = recorded_rows is not None
            choice = choose_columns(
                self.raw.names, columns, self.label, Contents(self.raw), wanted, trusted=trusted
            )
        self._all, self._doubts, self.left_out, self._passed_over = choice
        self.mapping = {name: own for name, own in self._all.items() if name in wanted}
        self.release = release_name(self.raw.release) if self.raw.release else None
        self.blanked: Counter[str] = Counter()  # impossible values read so far, by column
        self.needs_exact_ids, self.rounding = True, ""  # the second says why they are not

    @property
    def doubts(self) -> list[str]:
        """In words. Some are known only once the batches are read."""
        return [*self._of_tables, *self.raw.doubts, *self._doubts]

    def report(self, reporter: Reporter) -> None:
        """Say what was chosen, and what is in doubt."""
        self.describe(reporter)
        for doubt in self.doubts:
            reporter.warn(f"{self.label}: {doubt}")

    def describe(self, reporter: Reporter) -> None:
        mapping = dict(self.mapping)
        if BP in mapping:
            mapping["bp_rp"] = f"{mapping.pop(BP)} - {mapping.pop(RP)}"
        pairs = ", ".join(name if name == own else f"{name}={own}" for name, own in mapping.items())
        reporter.note(f"Columns of {self.label}: {pairs}")
        others = {name: own for name, own in self._passed_over.items() if name in self.mapping}
        if others:
            choices = "; ".join(f"{self.mapping[n]} over {', '.join(o)}" for n, o in others.items())
            reporter.note(
                f"Chosen: {choices}. Change that with --column {next(iter(others))}=NAME."
            )
        for reason in self.left_out.values():
            reporter.warn(f"A column is left out. {reason}")

    def lacks(self, what: str, remedy: str) -> VmduckError:
        """The error for a table that has no column for `what`."""
        shown = ", ".join(repr(name[:24]) for name in self.raw.names[:12])
        words = [f"{self.label} has no column for {what}. Its columns begin {shown}.", remedy]
        return VmduckError(" ".join([*words, *self._of_tables]))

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
        if reason := self.left_out.get(missing[0]):
            raise VmduckError(reason)
        remedy = f"Name the right one with --column {missing[0]}=NAME."
        if "ra" in missing and "phi1" in map(plain_name, self.raw.names):
            remedy = "phi1 and phi2 are in a stream's own frame. Convert them to RA and Dec."
        no_ids = "ra" in missing and "source_id" not in self._all
        raise self.lacks(" or ".join(missing) + (", and none of ids" if no_ids else ""), remedy)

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
                    first = table.select(clues).slice(0, SAMPLE_ROWS)
                    self.release = detect_release(self.raw.header, first, id_name, ra_name)
                yield self._standard(table, factors)

    def _factor(self, name: str) -> float:
        own = self.mapping[name]
        declared = self.raw.units.get(own, "")
        if name == RV_ERROR and not (declared or split_unit(own)[1]):
            value, unit = split_unit(self.mapping.get(RV, ""))
            # A unit that the user states for the velocities holds for their errors too.
            declared = unit if find_column(self.raw.names, value) else ""
        return unit_factor(name, own, declared, self.label) * reddening_factor(name, own)

    def _extras(
        self, table: pa.Table, factors: dict[str, float]
    ) -> tuple[dict[str, np.ndarray], Voids]:
        given, unreadable = {}, {}
        for name in (name for name in _OPTIONAL if name in factors):
            try:
                column, text = numbers(table[self.mapping[name]])
            except pa.ArrowNotImplementedError:  # such as an array in each row
                column, text = np.full(len(table), np.nan), np.ones(len(table), bool)
            given[name] = column * factors[name]
            if text is not None and text.any():
                example = str(table[self.mapping[name]].filter(text)[0])[:30]
                unreadable[name] = {f"not a number, as in {example!r}": text}
        values, voids = measured(given)
        return values, {name: unreadable.get(name, {}) | own for name, own in voids.items()}

    def _standard(self, table: pa.Table, factors: dict[str, float]) -> Batch:
        values, bad = dict.fromkeys(MEASURES, np.full(len(table), np.nan)), {}
        extras, voids = self._extras(table, factors)
        ids = pa.chunked_array([pa.nulls(len(table), pa.int64())])
        if "source_id" in self.mapping:
            ids, bad["source_id"] = identifiers(table[self.mapping["source_id"]])
            self.rounding = self.rounding or float_rounding(ids)
            if self.rounding and self.needs_exact_ids:
                raise ValueError(self.rounding)
        for name, factor in factors.items():
            if name in _OPTIONAL:
                continue
            values[name], bad[name], blank = self._column(name, table[self.mapping[name]], factor)
            voids[name] = {} if blank is None else {IMPOSSIBLE: blank}
        for name, rows in blank_zeros(values).items():
            voids.setdefault(name, {})["a placeholder of 0"] = rows
        for name, reasons in voids.items():
            self.blanked += Counter({name: sum(int(rows.sum()) for rows in reasons.values())})
        if BP in values:
            values["bp_rp"] = values.pop(BP) - values.pop(RP)
        ra = values["ra"]
        if (wraps := ((ra < 0) & (ra >= -180)) | (ra == 360)).any():
            values["ra"] = np.where(wraps, ra % 360 % 360, ra)  # -1e-20 % 360 is 360
        unreadable = {name: rows for name, rows in bad.items() if rows is not None}
        return Batch(ids, values, unreadable, table, extras, voids)

    def _column(
        self, name: str, given: pa.ChunkedArray, factor: float
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """In the standard unit, then masks of any text that is no number, and of fill values."""
        (column, unreadable), blank = numbers(given), None
        scaled = column if factor == 1 else column * factor
        if name not in ("ra", "dec"):
            blank = absent(name, column if factor == 1 or "mag" not in name else scaled)
            scaled = np.where(blank, np.nan, scaled) if blank.any() else scaled
        elif unreadable is not None and unreadable.any():
            scaled = np.where(unreadable, sexagesimal(given, hours=name == "ra"), scaled)
            unreadable = unreadable & np.isnan(scaled)
        return scaled, unreadable, blank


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
    catalog.needs_exact_ids = False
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


def _opened(
    source: Any, columns: Mapping[str, str], subject: Sequence[str], label: str
) -> list[RawTable]:
    """Each table, with the columns that can be derived from its own."""
    named = [name for name in columns.values() if not name.isdigit()]
    chosen = {own.lower() for name in named for own in (name, split_unit(name)[0])}
    if isinstance(source, Path):
        tables = open_tables(source, lambda n: is_standard(n, subject) or n.lower() in chosen)
    else:
        tables = [read_array(source) if isinstance(source, np.ndarray) else read_memory(source)]
    for raw in tables:
        apply_masks(raw)
        if not {"ra", "dec"} <= {*ranked_names(raw.names), *map(str.lower, columns)} or any(
            own.startswith("ra_from_") for own in columns.values()
        ):
            add_positions(raw, label)
        state_units(raw, named)
    return tables
