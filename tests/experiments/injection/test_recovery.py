import pyarrow as pa
import pytest

from vmduck.experiments.injection.recovery import match_truth
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.snapshot import new_connection

TRUTH = pa.table({"source_id": range(60), "name": ["a"] * 20 + ["it's"] * 20 + ["lost"] * 20})


@pytest.fixture
def con():
    """Stars 0 to 3 fail the cuts. Ids from 100 belong to the field."""
    con = new_connection(search_graph())
    con.execute("""
        CREATE TABLE star_cuts AS SELECT
            1 AS patch_id, range AS source_id, range >= 4 AS central, range < 50 AS bright,
            true AS in_colour, true AS off_disc, true AS moving
        FROM range(60);
        CREATE TABLE track_stars AS SELECT range AS source_id FROM range(4, 60);
        CREATE TABLE streams (stream_id INT, sigma DOUBLE, significant BOOL);
        INSERT INTO streams VALUES (1, 20, true), (2, 10, true), (3, 8, false);
        CREATE TABLE stream_members (stream_id INT, source_id BIGINT);
        CREATE TABLE candidates AS SELECT range AS candidate_id, 9.0::DOUBLE AS significance
            FROM range(1, 5);
        CREATE TABLE candidate_members (candidate_id INT, source_id BIGINT, probability DOUBLE);
    """)
    for table, values, stars in [
        ("stream", "1, range", (4, 12)),
        ("stream", "1, range", (100, 124)),
        ("stream", "2, range", (20, 24)),
        ("stream", "3, range", (40, 60)),
        ("candidate", "1, range, 0.9", (4, 16)),
        ("candidate", "1, range, 0.1", (100, 150)),
        ("candidate", "2, range, 0.9", (15, 20)),
        ("candidate", "3, range, 0.4", (20, 40)),
        ("candidate", "4, range, 0.9", (100, 120)),
    ]:
        con.execute(f"INSERT INTO {table}_members SELECT {values} FROM range{stars}")
    return con


def test_purity_and_completeness_count_likely_members_and_searchable_stars(con):
    a = match_truth(con, TRUTH).by_name["a"]
    assert (a.n_stars, a.n_searchable) == (20, 16)
    assert (a.stream.purity, a.stream.completeness, a.stream.recovered) == (0.25, 0.5, True)
    assert (a.candidate.id, a.candidate.purity, a.candidate.completeness) == (1, 1, 0.75)


def test_what_counts_as_recovered(con):
    matches = match_truth(con, TRUTH)
    faint, lost = matches.by_name["it's"], matches.by_name["lost"]
    assert not faint.stream.recovered, "four stars are too few"
    assert faint.candidate.recovered and faint.candidate.n_members == 0
    assert lost.stream is lost.candidate is None
    assert (matches.unmatched_streams, matches.unmatched_candidates) == ([2], [4])


def test_without_truth_every_result_is_unmatched(con):
    matches = match_truth(con, TRUTH.slice(0, 0))
    assert (matches.by_name, matches.unmatched_candidates) == ({}, [1, 2, 3, 4])
