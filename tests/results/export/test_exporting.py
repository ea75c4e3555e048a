import csv

import astropy.units as u
import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import frame, rows
from vmduck.pipeline.graph import search_graph
from vmduck.query.lineage import described
from vmduck.results.export import astronomical

AWKWARD = """
    FROM (VALUES
        (9007199254740993, 0.5::DOUBLE, true, '=1+1', (-128)::TINYINT, [1, 2]),
        (NULL, NULL, NULL, NULL, NULL, NULL),
        (999999, 2, false, 'σ Ori', 1, []),
        (-9223372036854775808, 3, true, 'a,"b"', 2, [3])
    ) AS t(id, x, flag, name, small, items)
"""


@pytest.fixture
def export(cli, built, tmp_path):
    def run(source, name, *options):
        result = cli("export", "-w", built, source, tmp_path / name, *options)
        assert result.code == 0, result.err
        return tmp_path / name

    return run


@pytest.mark.parametrize("suffix", ["fits", "vot", "ecsv", "csv", "parquet"])
def test_astropy_reads_back_the_values_ids_and_units(export, built, suffix):
    query = "SELECT * FROM stars ORDER BY source_id DESC LIMIT 50"
    want, got = frame(built, query), Table.read(export(query, f"out.{suffix}"))
    assert got["source_id"].tolist() == want["source_id"].tolist()
    assert got["source_id"].min() > 2**53
    for name in want:
        np.testing.assert_array_equal(
            np.ma.filled(got[name].astype(want[name].dtype), np.nan if want[name].hasnans else 0),
            want[name],
        )
    if suffix != "csv":
        assert (got["ra"].unit, got["pmra"].unit) == (u.deg, u.mas / u.yr)
        assert "ascension" in got["ra"].description


@pytest.mark.parametrize("suffix", ["fits", "vot", "ecsv", "csv"])
def test_nulls_stay_null_beside_exact_integers(export, suffix):
    got = Table.read(export(AWKWARD, f"out.{suffix}"))
    assert got["id"].tolist() == [2**53 + 1, None, 999999, -(2**63)]
    assert got["x"].tolist() == [0.5, None, 2, 3]
    assert got["small"].tolist() == [-128, None, 1, 2]
    assert got["flag"].mask.tolist() == [False, True, False, False]
    assert got["name"][2] == ("sigma Ori" if suffix == "fits" else "σ Ori")
    assert got["items"][0] == "[1, 2]"


def test_parquet_keeps_nulls_and_lists(export, built):
    got = pq.read_table(export(AWKWARD, "out.parquet")).to_pylist()
    assert [tuple(row.values()) for row in got] == rows(built, AWKWARD)


@pytest.mark.parametrize("suffix", ["fits", "vot", "ecsv", "parquet"])
def test_an_empty_result_keeps_its_columns(export, suffix):
    got = Table.read(export("FROM candidates LIMIT 0", f"out.{suffix}"))
    assert len(got) == 0 and got["ra"].unit == u.deg


def test_csv_text_is_no_formula(export):
    with export("SELECT '=1+1' AS \"@a\", -2 AS b", "out.csv").open() as file:
        assert list(csv.reader(file)) == [["'@a", "b"], ["'=1+1", "-2"]]


def test_fits_spells_out_symbols(export):
    assert Table.read(export("candidates", "c.fits"))["significance"].description[:5] == "sqrt("


@given(st.text("aσΦ√é漢😀\n\x00\x7f² "))
def test_any_text_becomes_printable_ascii(text):
    made = astronomical.ascii_text(text)
    assert made.isascii() and made.isprintable()


@pytest.mark.parametrize(
    ("query", "unit"),
    [
        ("WITH a AS (FROM stars) SELECT ra AS x FROM a", "deg"),
        ("SELECT s.pmra AS x FROM stars s JOIN 'mine.csv' USING (source_id)", "mas/yr"),
        ("SELECT ra AS x FROM stars JOIN candidates USING (ra)", "deg"),
        ("SELECT x FROM (SELECT radians(ra) AS x FROM stars)", ""),
        ("WITH stars AS (SELECT 1 AS ra) SELECT ra AS x FROM stars", ""),
        ("SELECT ra AS x FROM stars UNION SELECT pmra FROM stars", ""),
        ("SELECT 1 / parallax AS x -- Distance [kpc]\nFROM stars", "kpc"),
    ],
)
def test_only_unchanged_columns_keep_their_unit(query, unit):
    assert described(query, [("x", "DOUBLE")], search_graph().tables)[0].unit == unit


def test_refusals_leave_files_alone(cli, copy, tmp_path, monkeypatch):
    out = tmp_path / "out" / "a.csv"
    out.parent.mkdir()
    out.write_text("mine")
    monkeypatch.setitem(astronomical.MAX_VALUES, "fits", 100)
    for args, message in [
        (["patches", out], "--force"),
        (["SELECT error('midway') FROM stars", out, "--force"], "midway"),
        (["candidats", out, "--force"], "Did you mean candidates"),
        (["SELECT 1 a, 2 a", out, "--force"], "Rename"),
        (["stars", out.with_suffix(".fits")], "at most"),
        (["patches", out.with_suffix(".doc")], "--format"),
        (["patches", copy / "tables" / "stars" / "a.parquet"], "belongs to a workspace"),
        (["patches", copy / "manifest.json", "--format", "csv", "--force"], "belongs to"),
        (["--galstreams", out.parent, "--force"], "new folder"),
    ]:
        result = cli("export", "-w", copy, *args)
        assert result.code == 1 and message in result.err and "unexpected" not in result.err
    assert list(out.parent.iterdir()) == [out] and out.read_text() == "mine"
    assert cli("export", "-w", copy, "patches", out, "--force").code == 0
    assert len(Table.read(out)) == 2


def test_a_database_stands_alone(cli, built, tmp_path):
    assert cli("export", "-w", built, tmp_path / "all.duckdb").code == 0
    query = "SELECT source_id, galactic_b(ra, dec) FROM candidate_members ORDER BY ALL"
    config = {"enable_external_access": False}
    with duckdb.connect(tmp_path / "all.duckdb", read_only=True, config=config) as con:
        assert con.sql(query).fetchall() == rows(built, query)
        assert {name for (name,) in con.sql("SHOW TABLES").fetchall()} == {*search_graph().tables}
        comment = (
            "SELECT comment FROM duckdb_columns WHERE table_name = 'stars' AND column_name = ?"
        )
        assert con.execute(comment, ["ra"]).fetchone()[0].endswith("[deg]")
    version = (tmp_path / "all.duckdb").read_bytes()[12:20]
    assert int.from_bytes(version, "little") == 64  # the storage of DuckDB 1.0
