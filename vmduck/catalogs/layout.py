"""Sort stars into compact files of bounded size, in bounded memory.

Stars go to disk in runs, sorted along a Z-order curve through the 1° cells. The curve is then
halved until each stretch fits one file, which gathers its slice of every run.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.cells import N_CELLS, encode_cells
from vmduck.catalogs.tables import STARS
from vmduck.files import flush
from vmduck.warehouse.parquet import compressed

PART_ROWS = 1_000_000  # only a single cell can exceed it
_RUN_ROWS = 450_000
_GROUP_ROWS = 32_768
_TYPES = {c.name: np.dtype("i8" if c.type == "BIGINT" else "f8") for c in STARS.columns}
_TYPES |= {"input": np.dtype("i4")}

_ROW, _COLUMN = np.divmod(np.arange(N_CELLS), 360)
_CODES = np.sum([(_COLUMN >> b & 1) << 2 * b | (_ROW >> b & 1) << 2 * b + 1 for b in range(9)], 0)
_CELL_AT = np.argsort(_CODES)  # the cell at each place on the curve
_PLACE_OF = np.argsort(_CELL_AT).astype(np.uint16)
_CURVE = _CODES[_CELL_AT]


class StarLayout:
    def __init__(self, scratch: Path, background: Executor) -> None:
        self._scratch, self._background = scratch, background
        self._spilling: Future[None] | None = None
        self._flushing: list[Future[None]] = []
        self._held: list[Mapping[str, np.ndarray]] = []
        self._held_rows = 0
        # Each run's file, its places, their starts, and the columns that it has.
        self._runs: list[tuple[Path, np.ndarray, np.ndarray, list[str]]] = []
        self._counts = np.zeros(N_CELLS, np.int64)

    def add(self, stars: Mapping[str, np.ndarray], input_number: int) -> None:
        rows = len(stars["ra"])
        self._held.append({**stars, "input": np.full(rows, input_number, np.int32)})
        self._held_rows += rows
        if self._held_rows >= _RUN_ROWS:
            self._spill()

    def write(self, keys: list[str]) -> list[tuple[Path, dict[str, Any]]]:
        """The staged files and the facts of their parts. `keys` names each input number."""
        self._spill()
        self._wait()
        stretches, parts = list(self._stretches(0, 1 << 18)), []
        with ThreadPoolExecutor(2) as pool:
            written = pool.map(lambda s: self._write(s[0], s[1], keys), stretches)
            for (first, stop), part in zip(stretches, written, strict=True):
                parts.append(part)
                # Archives come in order of position, so most runs are soon done with.
                for path, used, *_ in self._runs:
                    if first <= used[-1] < stop:
                        path.unlink()
        for flushed in self._flushing:
            flushed.result()
        return parts

    def _wait(self) -> None:
        if self._spilling:
            self._spilling.result()

    def _spill(self) -> None:
        self._wait()
        if self._held_rows:
            self._spilling = self._background.submit(self._write_run, self._held)
        self._held, self._held_rows = [], 0

    def _write_run(self, held: list[Mapping[str, np.ndarray]]) -> None:
        def column(name: str) -> np.ndarray:
            pieces = [h[name] if name in h else np.full(len(h["ra"]), np.nan) for h in held]
            return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

        names = [name for name in _TYPES if any(name in h for h in held)]
        places = _PLACE_OF[cells_of(column("ra"), column("dec"))]
        order = np.argsort(places, kind="stable")
        path = self._scratch / f"run-{len(self._runs)}"
        with path.open("wb") as file:
            for name in names:
                file.write(column(name).take(order, mode="clip").data)
        counts = np.bincount(places, minlength=N_CELLS)
        used = np.flatnonzero(counts)
        self._runs.append((path, used.astype(np.uint16), np.r_[0, counts[used].cumsum()], names))
        self._counts += counts

    def _stretches(self, code: int, length: int) -> Iterator[tuple[int, int]]:
        first, stop = _CURVE.searchsorted([code, code + length])
        rows = self._counts[first:stop].sum()
        if rows > PART_ROWS and length > 1:
            yield from self._stretches(code, length // 2)
            yield from self._stretches(code + length // 2, length // 2)
        elif rows:
            yield int(first), int(stop)

    def _write(self, first: int, stop: int, keys: list[str]) -> tuple[Path, dict[str, Any]]:
        rows = int(self._counts[first:stop].sum())
        stored = {name for *_, names in self._runs for name in names}
        columns = {name: np.empty(rows, dtype) for name, dtype in _TYPES.items() if name in stored}
        places, at = np.empty(rows, np.uint16), 0
        for path, used, starts, names in self._runs:
            a, b = used.searchsorted(np.array([first, stop], np.uint16))
            if a == b:
                continue
            into, offset = slice(at, at := at + starts[b] - starts[a]), 0
            places[into] = np.repeat(used[a:b], np.diff(starts[a : b + 1]))
            with path.open("rb") as file:
                for name, values in columns.items():
                    if name not in names:
                        values[into] = np.nan
                        continue
                    file.seek(offset + starts[a] * values.itemsize)
                    file.readinto(values[into].data)
                    offset += starts[-1] * values.itemsize
        inputs, ids = np.flatnonzero(np.bincount(columns.pop("input"))), columns["source_id"]
        meta = {
            "cells": encode_cells(_CELL_AT[first + np.flatnonzero(self._counts[first:stop])]),
            "ids": [int(ids.min()), int(ids.max())],
            "ingests": " ".join(sorted({keys[i] for i in inputs})),
        }
        order = np.argsort(places, kind="stable")
        table = {n: _with_nulls(columns.pop(n).take(order, mode="clip")) for n in list(columns)}
        path = self._scratch / f"stars-{first}.parquet"
        write_stars(table, path)
        self._flushing.append(self._background.submit(flush, path))
        return path, {"rows": rows, "meta": meta}


def cells_of(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    return np.minimum(np.floor(dec).astype(np.int32) + 90, 179) * 360 + ra.astype(np.int32)


def write_stars(columns: Mapping[str, Any], path: Path) -> None:
    """Write one file of `stars`. An absent column is NULL, which takes next to no space."""
    blank = pa.nulls(len(columns["ra"]), pa.float64())
    table = pa.table({column.name: columns.get(column.name, blank) for column in STARS.columns})
    pq.write_table(
        table,
        path,
        row_group_size=_GROUP_ROWS,
        use_dictionary=False,
        write_statistics=["source_id", "ra", "dec"],
        **compressed(table.schema),
    )


def _with_nulls(values: np.ndarray) -> pa.Array:
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(values)])
