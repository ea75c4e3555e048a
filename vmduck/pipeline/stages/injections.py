"""Publish the results of `inject`, while they describe the workspace."""

from dataclasses import replace

import pyarrow as pa

from vmduck.pipeline.measured.tables import INJECTION_RUNS
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run

INJECTIONS = replace(
    INJECTION_RUNS,
    name="injections",
    meaning="The streams that `vmduck inject` added to this copy, and what the search made of "
    "each.",
)


@python_step(INJECTIONS, reads={"rows": "SELECT * FROM injection_runs"}, per_patch=False)
def injections(run: Run, rows: pa.Table) -> list[Columns]:
    return [{name: rows[name] for name in rows.column_names}]
