"""NumPy arrays and HDF5 files. Nothing is ever unpickled.

The columns of a plain 2-D array are named by their numbers, from 0.
"""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.formats.base import BATCH_ROWS, RawTable, is_zipped, open_bytes
from vmduck.catalogs.formats.columnar import describe_by_yaml, to_arrow

_MOST_COLUMNS = 2000
Column = tuple[Any, Any]  # an array, and its field's name or its column's number, or None


def read_array(array: np.ndarray) -> RawTable:
    if not (columns := _columns_of(array)):
        raise ValueError(f"an array of shape {array.shape} is no table, with a row for each star")
    return RawTable(list(columns), lambda names: _batches(columns, names))


def read_numpy(path: Path) -> RawTable:
    """A .npy file, or a .npz file of one array or of one for each column."""
    try:
        with open_bytes(path) as stream:
            unzipped = io.BytesIO(stream.read()) if is_zipped(path) else None
        loaded = np.load(unzipped or path, mmap_mode=None if unzipped else "r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return read_array(loaded)
        with loaded:
            arrays = dict(loaded)
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise ValueError("it holds pickled objects, which are never opened") from None
        raise
    if len(arrays) == 1:
        return read_array(*arrays.values())
    if not (columns := _side_by_side(arrays)):
        raise ValueError("it holds several arrays. Save the one with the stars by itself")
    return RawTable(list(columns), lambda names: _batches(columns, names))


def read_hdf5(path: Path, is_known: Callable[[str], bool]) -> list[RawTable]:
    """Every table: a dataset, a group of columns, or pandas' frame."""
    with _opened(path) as file:
        items = {"/": file}
        file.visititems(lambda name, item: items.update({name: item}))
        found = {name: own for name, item in items.items() if (own := _hdf5_columns(item))}
        tables = [_hdf5_table(path, file, name, columns) for name, columns in found.items()]
    if not tables:
        raise ValueError("this HDF5 file holds no table")
    names = [name for table in tables for name in table.names]
    if any(name.startswith("values_block_") for name in names) and not any(map(is_known, names)):
        raise ValueError("pandas pickled its columns' names. Save it with format='fixed'")
    return tables


def _hdf5_table(path: Path, file: Any, title: str, columns: Mapping[str, Column]) -> RawTable:
    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        with _opened(path) as again:
            yield from _batches(_hdf5_columns(again[title]), wanted)

    rows = len(next(iter(columns.values()))[0])
    raw = RawTable(list(columns), batches, titles=(title, f"/{title}"), rows=rows)
    if (meta := f"{title}.__table_column_meta__") in file:
        describe_by_yaml(raw, [line.decode() for line in file[meta][:]])
    for name, (data, key) in columns.items():
        if key is None:
            raw.units[name] = _attribute(data, "unit") or _attribute(data, "units")
            raw.descriptions[name] = _attribute(data, "description")
    return raw


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    with open_bytes(path) as stream, h5py.File(stream, "r") as file:
        yield file


def _hdf5_columns(item: Any) -> dict[str, Column]:
    import h5py

    if isinstance(item, h5py.Dataset):
        return {} if "/block" in item.name else _columns_of(item)
    if not isinstance(item, h5py.Group):
        return {}
    own = {
        name: item[name] for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)
    }
    own = {name: data for name, data in own.items() if isinstance(data, h5py.Dataset)}
    if "block0_items" not in own:
        return _side_by_side(own)
    blocks = [(own[n], own[n.replace("items", "values")]) for n in own if n.endswith("_items")]
    return {
        name.decode() if isinstance(name, bytes) else str(name): (values, k)
        for names, values in blocks
        if values.ndim == 2  # any other block is a pickle
        for k, name in enumerate(names[:])
    }


def _attribute(data: Any, name: str) -> str:
    value = data.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _columns_of(array: Any) -> dict[str, Column]:
    if array.dtype.names and array.ndim == 1:
        return {name: (array, name) for name in array.dtype.names}
    if array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS and not array.dtype.names:
        return {str(k): (array, k) for k in range(array.shape[1])}
    return {}


def _side_by_side(arrays: Mapping[str, Any]) -> dict[str, Column]:
    """The plain 1-D arrays of the commonest length, if there are two or more."""
    lengths = {name: len(a) for name, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    usual = max(lengths.values(), key=list(lengths.values()).count, default=0)
    columns = {name: (arrays[name], None) for name, length in lengths.items() if length == usual}
    return columns if len(columns) > 1 else {}


def _batches(columns: Mapping[str, Column], names: list[str]) -> Iterator[pa.Table]:
    def cut(array: Any, key: Any, rows: slice) -> pa.Array:
        if isinstance(key, str):
            return to_arrow(
                array.fields(key)[rows] if hasattr(array, "fields") else array[key][rows]
            )
        return to_arrow(array[rows] if key is None else array[rows, key])

    for start in range(0, len(next(iter(columns.values()))[0]), BATCH_ROWS):
        rows = slice(start, start + BATCH_ROWS)
        yield pa.table({name: cut(*columns[name], rows) for name in names})
