"""A table or query as an astropy Table."""

from collections.abc import Callable

import astropy.table

from vmduck.errors import VmduckError
from vmduck.query.reading import reading
from vmduck.results.export.astronomical import astropy_table
from vmduck.results.export.exporting import plain_batches, selected
from vmduck.warehouse.snapshot import Snapshot


def read_table(snapshot: Snapshot, source: str, note: Callable[[str], None]) -> astropy.table.Table:
    with reading(snapshot) as con:
        table, rows = selected(
            snapshot, con, source.strip(), note, annotated=False, taker="vmduck.table"
        )
        try:
            values = plain_batches(table, rows, "ecsv").read_all()
        except OSError as error:  # Arrow's wrapping of a query that fails midway
            raise VmduckError(str(error)) from None
    return astropy_table(table, values).copy()  # Arrow's own memory cannot be written to
