"""Give stars the optional values that they lack, from later rows of the same measurement.

A value that is there never changes. Files are immutable, so one that gains is written anew.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from vmduck.catalogs.cells import N_CELLS, decode_cells
from vmduck.catalogs.extras import EXTRAS, RV, RV_ERROR
from vmduck.catalogs.layout import cells_of, write_stars

# Another release can use the same id, and its correlations belong to another solution.
_SAME = ("ra", "dec", "pmra", "pmdec")
_SCHEMA = pa.schema(
    [("source_id", pa.int64()), ("input", pa.int32())]
    + [(name, pa.float64()) for name in (*_SAME, *EXTRAS)]
)


class Filler:
    """Keeps the optional values of duplicate rows on disk, and then offers them to each file."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._offers: list[tuple[Path, np.ndarray]] = []  # with the cells of each
        self._cells = np.zeros(N_CELLS, bool)
        self._written = 0

    def offer(self, stars: Mapping[str, np.ndarray], rows: np.ndarray, input_number: int) -> None:
        if stars.keys().isdisjoint(EXTRAS) or not (count := int(rows.sum())):
            return
        columns = {field.name: pa.nulls(count, field.type) for field in _SCHEMA}
        columns |= {name: stars[name][rows] for name in columns if name in stars}
        columns["input"] = np.full(count, input_number, np.int32)
        path = self._scratch / f"offer-{len(self._offers)}.parquet"
        pq.write_table(pa.table(columns, _SCHEMA), path, use_dictionary=False)
        cells = np.unique(cells_of(stars["ra"][rows], stars["dec"][rows])).astype(np.uint16)
        self._offers.append((path, cells))
        self._cells[cells] = True

    def reaches(self, meta: Mapping[str, Any]) -> bool:
        """Whether the part with this meta may hold a star that was offered values."""
        return bool(self._offers) and bool((decode_cells(meta["cells"]) & self._cells).any())

    def fill(
        self, path: Path, meta: Mapping[str, Any], keys: list[str]
    ) -> tuple[Path, dict[str, Any], int] | None:
        """A staged file in place of this one, its facts, and how many stars gained, if any did."""
        with pq.ParquetFile(path) as file:
            table = file.read()
        ids, cells = table["source_id"].to_numpy(), decode_cells(meta["cells"])
        order = np.argsort(ids)
        ordered = ids[order]
        own = {
            name: table[name].to_numpy().copy()
            if name in table.column_names
            else np.full(len(ids), np.nan)
            for name in (*_SAME, *EXTRAS)
        }
        gained, inputs = np.zeros(len(ids), bool), set(meta.get("ingests", "").split())
        for offer in (offer for offer, near in self._offers if cells[near].any()):
            with pq.ParquetFile(offer) as file:
                rows = file.read()
            rows = rows.filter(
                (pc.field("source_id") >= ordered[0]) & (pc.field("source_id") <= ordered[-1])
            )
            given = {name: rows[name].to_numpy() for name in rows.column_names}
            at = order[ordered.searchsorted(given["source_id"])]
            if len(filled := _fill(own, given, at, ids[at] == given["source_id"])):
                gained[filled] = True
                inputs.add(keys[given["input"][0]])
        if not gained.any():
            return None
        columns = {name: table[name] for name in table.column_names}
        columns |= {name: pa.array(own[name], from_pandas=True) for name in EXTRAS}
        self._written += 1
        write_stars(columns, staged := self._scratch / f"filled-{self._written}.parquet")
        kept = {name: meta[name] for name in ("cells", "ids") if name in meta}
        facts = {"rows": len(ids), "meta": kept | {"ingests": " ".join(sorted(inputs))}}
        return staged, facts, int(gained.sum())


def _fill(
    own: dict[str, np.ndarray], given: dict[str, np.ndarray], at: np.ndarray, same: np.ndarray
) -> np.ndarray:
    """Fill gaps in `own`, whose rows `at` stand beside those `given`. Returns the rows filled."""
    for name in _SAME:
        ours, theirs = own[name][at], given[name]
        same = same & ((ours == theirs) | (np.isnan(ours) & np.isnan(theirs)))
    filled = []
    for name in EXTRAS:
        fits = same & np.isnan(own[name][at]) & ~np.isnan(given[name])
        if name == RV_ERROR:
            fits &= own[RV][at] == given[RV]
        rows, first = np.unique(at[fits], return_index=True)
        own[name][rows] = given[name][fits][first]
        filled.append(rows)
    return np.concatenate(filled)
