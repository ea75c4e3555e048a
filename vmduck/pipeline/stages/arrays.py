"""Conversions between Arrow tables and the arrays that the algorithms take."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa


def floats(table: pa.Table, *names: str) -> np.ndarray:
    """Columns side by side as float64, of shape (rows, len(names)), with NaN for NULL."""
    result = np.empty((table.num_rows, len(names)))
    for index, name in enumerate(names):
        result[:, index] = table[name].to_numpy()
    return result


def groups(table: pa.Table, key: str) -> Iterator[tuple[int, pa.Table]]:
    """The runs of equal `key` in a table that is sorted by it."""
    values, starts, sizes = np.unique(table[key].to_numpy(), return_index=True, return_counts=True)
    for value, start, size in zip(values, starts, sizes, strict=True):
        yield int(value), table.slice(start, size)


def stack(pieces: Iterable[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Join pieces of a table. A scalar fills its piece, and a piece of scalars is one row."""
    columns: dict[str, list[np.ndarray]] = {}
    for piece in pieces:
        for name, values in zip(piece, np.broadcast_arrays(*piece.values()), strict=True):
            columns.setdefault(name, []).append(np.atleast_1d(values))
    return {name: np.concatenate(parts) for name, parts in columns.items()}


def derived_seed(*facts: object) -> int:
    """A seed that depends on these facts alone, not on the order of the work."""
    return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:7])
