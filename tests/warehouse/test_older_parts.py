"""Parts that were written before their table gained a column."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vmduck.warehouse.audit import audit
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import Step, Table
from vmduck.warehouse.workspace import Manifest, Workspace

TABLE = Table.declare("t", "", ["id"], "id BIGINT\nadded DOUBLE\nkept BIGINT")
SUITE = """
rows = "SELECT *, added > 0 AS positive FROM t"
expect = [
    {rule = "old", type = "expect_column_values_to_not_be_null", column = "kept"},
    {rule = "new", type = "expect_column_values_to_not_be_null", column = "positive"},
]
"""


def snapshot(folder, *parts):
    workspace = Workspace(folder)
    workspace.save_manifest(Manifest(patches={str(i): {} for i in range(len(parts))}))
    for i, columns in enumerate(parts):
        pq.write_table(pa.table({"id": [i]} | columns), folder / "staged")
        part = workspace.store(folder / "staged", "t", str(i), rows=1, checks=["old"])
        if "added" not in columns:
            part.meta.clear()
        workspace.publish(str(i), {"t": part})
    (folder / "t.toml").write_text(SUITE)
    step = Step((TABLE,), frozenset(), frozenset(), "", True, None)
    return Snapshot(workspace, Graph([], [step], "", [folder]))


@pytest.mark.parametrize("added", [(None, None), (None, 2.0), (2.0, None)])
def test_missing_columns_are_null_and_break_no_rule(tmp_path, added):
    found = snapshot(tmp_path, *(({"added": [a]} if a else {}) | {"kept": [7]} for a in added))
    assert found.connect().sql("FROM t ORDER BY id").fetchall() == [
        (i, a, 7) for i, a in enumerate(added)
    ]
    assert [finding.problem for finding in audit(found)] == [None, None]


def test_the_rules_of_its_own_time_still_apply(tmp_path):
    (finding,) = audit(snapshot(tmp_path, {"kept": pa.array([None], pa.int64())}))
    assert "'old'" in finding.problem
