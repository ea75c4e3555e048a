"""CSV and Parquet, written batch by batch, so of any size."""

import io
import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from vmduck.query.spreadsheets import DEFUSED, FORMULA
from vmduck.warehouse.table import Table


def write_csv(table: Table, batches: pa.RecordBatchReader, path: Path) -> int:
    names = _defused(pa.array(column.name for column in table.columns)).to_pylist()
    schema = pa.schema(zip(names, batches.schema.types, strict=True))
    count = 0
    with pyarrow.csv.CSVWriter(str(path), schema) as writer:
        for batch in batches:
            writer.write(pa.record_batch(list(map(_defused, batch.columns)), schema=schema))
            count += len(batch)
    return count


def _defused(values: pa.Array) -> pa.Array:
    is_text = pa.types.is_string(values.type) or pa.types.is_large_string(values.type)
    return pc.replace_substring_regex(values, FORMULA, DEFUSED) if is_text else values


def write_parquet(
    table: Table,
    batches: pa.RecordBatchReader,
    origin: dict[str, Any],
    epoch: float | None,
    path: Path,
) -> int:
    """Units, descriptions and provenance go in astropy's header, and in VOParquet's."""
    from astropy.table.meta import get_yaml_from_table

    from vmduck.results.export.astronomical import astropy_table
    from vmduck.results.export.votable import write_votable

    empty = astropy_table(table, batches.schema.empty_table())
    write_votable(table, empty, origin, epoch, votable := io.BytesIO())
    empty.meta["provenance"] = origin
    header = {
        "IVOA.VOTable-Parquet.version": "1.0",
        "IVOA.VOTable-Parquet.content": votable.getvalue().decode(),
        "table_meta_yaml": "\n".join(get_yaml_from_table(empty)),
        "provenance": json.dumps(origin),
    }
    schema = batches.schema
    count = 0
    lengths = {field.name: 1 for field in schema if pa.types.is_string(field.type)}
    with pq.ParquetWriter(path, schema, compression="zstd", store_schema=False) as writer:
        for batch in batches:
            writer.write(batch)
            count += len(batch)
            for name, longest in lengths.items():
                lengths[name] = max(longest, pc.max(pc.utf8_length(batch[name])).as_py() or 0)
        writer.add_key_value_metadata(
            header | {f"table::len::{k}": str(n) for k, n in lengths.items()}
        )
    return count
