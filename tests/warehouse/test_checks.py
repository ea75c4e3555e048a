"""Each rule must catch the fault that it is there for."""

import dataclasses

import pyarrow as pa
import pytest

import vmduck
from tests.helpers import published
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.checks import CheckFailed, Suite


@pytest.mark.parametrize(
    ("table", "spoiled", "rule"),
    [
        ("scores", "SELECT * REPLACE ('inf'::FLOAT AS log_r) FROM good", "a score is finite"),
        ("scores", "SELECT * REPLACE ('nan'::FLOAT AS log_r) FROM good", "a score is a number"),
        ("roi_stars", "SELECT * REPLACE (pm_lam + 7 AS pm_lam) FROM good", "lie in its window"),
        ("streams", "FROM good UNION ALL FROM good", r"one row per \(stream_id\)"),
        ("roi_stars", "FROM good UNION ALL FROM good", r"one row per \(roi_id, source_id\)"),
        ("stars", "FROM good UNION ALL (FROM good LIMIT 1)", r"one row per \(source_id\)"),
        (
            "protocluster_rois",
            "SELECT * REPLACE (min(protocluster_id) OVER () AS protocluster_id) FROM good",
            "different search regions",
        ),
    ],
)
def test_a_spoiled_table_breaks_its_rule(built, table, spoiled, rule):
    graph = search_graph()
    with vmduck.connect(built) as con:
        con.execute(f"CREATE TABLE good AS FROM {table}")
        con.execute(f"CREATE OR REPLACE VIEW {table} AS {spoiled}")
        with pytest.raises(CheckFailed, match=rule):
            Suite.load(graph.suites, graph.tables[table]).validate(con, "here")


def test_a_failing_suite_stops_the_build_before_publishing(copy, monkeypatch):
    graph = search_graph()
    good = graph.maker["lines"]

    def make(con, run):
        (lines,) = good.make(con, run)
        theta = pa.array([-777.0] * lines.num_rows)
        return [lines.set_column(lines.column_names.index("theta"), "theta", theta)]

    bad = dataclasses.replace(good, make=make, definition="changed")
    monkeypatch.setattr(graph, "steps", [bad if step is good else step for step in graph.steps])
    before = published(copy)
    with pytest.raises(vmduck.VmduckError, match=r"(?s)Table lines.*theta lies in.*-777"):
        vmduck.build(copy)
    assert published(copy) == before


@pytest.mark.parametrize(
    ("spoiled", "rule"),
    [
        ("FROM good UNION ALL (FROM good LIMIT 1 OFFSET 777)", "one row per"),
        (
            "SELECT * REPLACE (if(row_number() OVER () = 777, NULL, log_r) AS log_r) FROM good",
            "a score is a number' in 1 of",
        ),
    ],
)
def test_one_bad_row_is_found_in_a_table_that_is_checked_in_shares(built, spoiled, rule):
    suite = Suite.load(search_graph().suites, search_graph().tables["scores"])
    with vmduck.connect(built) as con:
        con.execute("CREATE TABLE good AS FROM scores LIMIT 3000")
        con.execute(f"CREATE TABLE bad AS {spoiled}; CREATE OR REPLACE VIEW scores AS FROM bad")
        with pytest.raises(CheckFailed, match=rule) as failure:
            suite.validate(con, "here", n_rows=45_000_000)
    assert "of 3,00" not in str(failure.value)
