"""Write a table so that equal rows give equal bytes, however they arrive."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.warehouse.queries import ROW_GROUP


def write_rows(
    rows: pa.RecordBatchReader, path: Path, *, to_keep: bool, grouped_by: str | None = None
) -> None:
    """A file that is not to keep is left uncompressed."""
    schema = rows.schema
    few = [name for name in schema.names if name.endswith("_id") and name != "source_id"]
    options = compressed(schema) if to_keep else {"compression": "none"}
    with pq.ParquetWriter(path, schema, use_dictionary=few, **options) as writer:
        for group in _row_groups(rows):
            for part in _runs(group, grouped_by) if grouped_by else [group]:
                writer.write_table(part.combine_chunks())


def compressed(schema: pa.Schema) -> dict[str, Any]:
    """A writer's options, for floats and ids that have no dictionary. Nothing is rounded."""
    encodings = {f.name: "BYTE_STREAM_SPLIT" for f in schema if pa.types.is_floating(f.type)}
    encodings |= {f.name: "DELTA_BINARY_PACKED" for f in schema if _is_source_id(f)}
    return {"compression": "zstd", "column_encoding": encodings}


def _runs(rows: pa.Table, column: str) -> list[pa.Table]:
    """Those of equal values."""
    starts = np.flatnonzero(np.diff(rows[column].to_numpy())) + 1
    return [rows[start:end] for start, end in pairwise([0, *starts.tolist(), len(rows)])]


def _is_source_id(field: pa.Field) -> bool:
    return field.name == "source_id" and pa.types.is_int64(field.type)


def _row_groups(rows: pa.RecordBatchReader) -> Iterator[pa.Table]:
    waiting = rows.schema.empty_table()
    for batch in rows:
        waiting = pa.concat_tables([waiting, pa.Table.from_batches([batch])])
        while waiting.num_rows > ROW_GROUP:
            yield waiting.slice(0, ROW_GROUP)
            waiting = waiting.slice(ROW_GROUP)
    yield waiting
