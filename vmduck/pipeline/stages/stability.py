"""Publish the results of `stability` for the candidates that have not changed since."""

import pyarrow as pa

from vmduck.pipeline.fitted_tables import EVERY_ALARM
from vmduck.pipeline.measured.tables import STABILITY_RUNS
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Column, Run, Table

CANDIDATE_STABILITY = Table(
    "candidate_stability",
    "How often a candidate returns with new seeds. `vmduck stability` fills it.",
    key=("candidate_id",),
    columns=(Column("candidate_id", "BIGINT", "The candidate"), *STABILITY_RUNS.columns[1:]),
)

# A candidate keeps its checksum until its members, their probabilities or the threshold change.
CANDIDATE_CHECKSUMS = f"""
    SELECT
        candidate_id,
        md5(threshold || string_agg(' ' || source_id || ' ' || probability, '' ORDER BY source_id))
            AS checksum
    FROM candidate_members JOIN {EVERY_ALARM} USING (candidate_id)
    GROUP BY candidate_id, threshold
"""


@python_step(
    CANDIDATE_STABILITY,
    reads={"rows": f"SELECT * FROM ({CANDIDATE_CHECKSUMS}) JOIN stability_runs USING (checksum)"},
    per_patch=False,
)
def candidate_stability(run: Run, rows: pa.Table) -> list[Columns]:
    return [{name: rows[name] for name in rows.column_names}]
