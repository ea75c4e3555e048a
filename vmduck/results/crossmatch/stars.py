"""Store a user's file of stars: the rows to match, and every row with its own columns."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from vmduck.pipeline.matching.tables import REFERENCE_ROWS, REFERENCE_STARS
from vmduck.pipeline.references import store_together
from vmduck.results.crossmatch.files import open_list
from vmduck.results.crossmatch.own_columns import Described, listed_rows, read_own
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

MAX_FIELDS = 20_000_000  # rows times columns, which are held in memory as text


def store_stars(
    workspace: Workspace,
    path: Path,
    usable: pa.Table,
    columns: Mapping[str, str] | None,
    reporter: Reporter,
    *,
    whole: bool,
) -> Described:
    """`usable` comes from `star_rows`. Return the file's columns: all of them, if `whole`."""
    name, by_id = usable["catalog"][0].as_py(), "radius" not in usable.column_names
    most = max(MAX_FIELDS // len(usable), 1)
    table, rows = read_own(
        open_list(path, columns, by_id=by_id), reporter, None if whole else most + 1
    )
    if rows.num_columns > most:
        reporter.warn(
            f"{path} is large, so `catalog_status.fields` has only its first {most} columns. "
            "--out writes them all."
        )
    kept = rows.select(range(min(most, rows.num_columns)))
    listed = listed_rows(kept, name, usable, by_id=by_id)
    store_together(workspace, name, {REFERENCE_STARS: usable, REFERENCE_ROWS: listed})
    return table, rows
