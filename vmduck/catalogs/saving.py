"""Save a table in memory, for work that reads files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.formats.columnar import read_memory
from vmduck.catalogs.reading import explained


def save_table(table: object, path: Path) -> Path:
    """Write Parquet that keeps the table's units, descriptions and release."""
    with explained(f"the {type(table).__name__} in memory"):
        raw = read_memory(table)
        batches = list(raw.batches(raw.names))
        if not batches:
            raise ValueError("it has no rows")
        rows = pa.concat_tables(batches)
    fields = [
        field.with_metadata(
            {
                "unit": raw.units.get(field.name, ""),
                "description": raw.descriptions.get(field.name, ""),
            }
        )
        for field in rows.schema
    ]
    schema = pa.schema(fields, {"vmduck.release": raw.release} if raw.release else None)
    pq.write_table(pa.table(rows.columns, schema=schema), path)
    return path
