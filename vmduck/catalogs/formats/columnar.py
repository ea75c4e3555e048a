"""Parquet and Feather files, and tables in memory."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from vmduck.catalogs.formats.base import BATCH_ROWS, RawTable, distinct_names, is_zipped, open_bytes


def read_parquet(path: Path) -> RawTable:
    with open_bytes(path) as stream:
        file = pq.ParquetFile(stream)
        schema, metadata = file.schema_arrow, file.metadata.metadata

    def batches(names: list[str]) -> Iterator[pa.Table]:
        with open_bytes(path) as stream:
            file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for batch in file.iter_batches(BATCH_ROWS, columns=names):
                yield pa.table(batch)

    raw = _described(RawTable(schema.names, batches), schema, metadata)
    if yaml := (metadata or {}).get(b"table_meta_yaml"):
        describe_by_yaml(raw, yaml.decode().splitlines())
    if votable := (metadata or {}).get(b"IVOA.VOTable-Parquet.content"):
        _describe_by_votable(raw, votable)
    return raw


def read_feather(path: Path) -> RawTable:
    """Arrow's own files and streams."""
    with open_bytes(path) as stream:
        source = (
            pa.py_buffer(stream.read())
            if is_zipped(path)
            else pa.memory_map(str(path)).read_buffer()
        )
    if source[:6].to_pybytes() != b"ARROW1":
        is_stream = source[:4].to_pybytes() != b"FEA1"
        return read_memory(
            pa.ipc.open_stream(source).read_all()
            if is_stream
            else feather.read_table(pa.BufferReader(source))
        )
    file = pa.ipc.open_file(source)

    def batches(names: list[str]) -> Iterator[pa.Table]:
        for k in range(file.num_record_batches):
            yield from _sliced(pa.table(file.get_batch(k)).select(names))

    return _described(RawTable(file.schema.names, batches), file.schema, file.schema.metadata)


def _describe_by_votable(raw: RawTable, votable: bytes) -> None:
    """VOParquet describes its columns, in order, in an empty VOTable."""
    if b"<!ENTITY" in votable:
        raise ValueError("its VOTable header defines entities")
    fields = [item for item in fromstring(votable).iter() if item.tag.endswith("FIELD")]
    names = raw.names if len(fields) == len(raw.names) else [f.get("name", "") for f in fields]
    describe_by_fields(raw, dict(zip(names, fields, strict=True)))


def describe_by_fields(raw: RawTable, fields: Mapping[str, Element]) -> None:
    """Take the units and descriptions of a VOTable's FIELD elements."""
    for name, field in fields.items():
        if unit := field.get("unit"):
            raw.units[name] = unit
        if words := field.findtext("{*}DESCRIPTION"):
            raw.descriptions[name] = words


def read_memory(table: Any) -> RawTable:
    """An astropy Table, a pandas DataFrame, or anything that offers an Arrow stream."""
    if hasattr(table, "colnames"):
        units = {n: str(u) for n in table.colnames if (u := getattr(table[n], "unit", None))}
        return RawTable(
            list(table.colnames),
            lambda names: _sliced(pa.table({n: to_arrow(table[n]) for n in names})),
            units,
            release=table.meta.get("vmduck.release"),
            descriptions={n: str(table[n].info.description or "") for n in table.colnames},
        )
    if hasattr(table, "iloc"):
        frame = table.reset_index() if table.index.name not in (None, *table.columns) else table
        frame = frame.set_axis(distinct_names([str(name) for name in frame.columns]), axis=1)
        return RawTable(
            list(frame.columns),
            lambda names: _sliced(pa.table({n: pa.array(frame[n]) for n in names})),
        )
    if not hasattr(table, "__arrow_c_stream__"):
        raise ValueError("it is not a path, an astropy Table, a DataFrame or an Arrow table")
    arrow = pa.table(table)
    arrow = arrow.rename_columns(distinct_names(arrow.column_names)).replace_schema_metadata(
        arrow.schema.metadata
    )
    raw = RawTable(arrow.column_names, lambda names: _sliced(arrow.select(names)))
    return _described(raw, arrow.schema, arrow.schema.metadata)


def to_arrow(column: Any, missing: np.ndarray | None = None) -> pa.Array:
    """A NumPy or astropy column of either byte order, with its mask."""
    values = np.asarray(getattr(column, "unmasked", column))
    if values.ndim != 1:
        raise ValueError("a needed column holds arrays, not one value for each row")
    if values.dtype.kind == "O" and len(values) and isinstance(values[0], bytes):
        values = values.astype("S")
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    mask = np.broadcast_to(getattr(column, "mask", False), values.shape)
    native = values.astype(values.dtype.newbyteorder("="))
    return pa.array(native, mask=mask | (False if missing is None else missing))


def describe_by_yaml(raw: RawTable, yaml: list[str]) -> None:
    """Take the units and descriptions of the YAML header that astropy gives its files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        for column in get_header_from_yaml(yaml)["datatype"]:
            for key, facts in (("unit", raw.units), ("description", raw.descriptions)):
                if column.get(key):
                    facts[column["name"]] = str(column[key])
    except (YamlParseError, KeyError, TypeError):
        raise ValueError("its YAML header is damaged") from None


def _sliced(table: pa.Table) -> Iterator[pa.Table]:
    return (table.slice(start, BATCH_ROWS) for start in range(0, len(table), BATCH_ROWS))


def _described(raw: RawTable, schema: pa.Schema, metadata: dict[bytes, bytes] | None) -> RawTable:
    raw.units = {
        f.name: (m.get(b"unit") or m.get(b"units", b"")).decode()
        for f in schema
        for m in [f.metadata or {}]
    }
    raw.descriptions = {
        f.name: (f.metadata or {}).get(b"description", b"").decode() for f in schema
    }
    raw.release = (metadata or {}).get(b"vmduck.release", b"").decode() or None
    raw.origin = (metadata or {}).get(b"vmduck.origin", b"").decode() or None
    return raw
