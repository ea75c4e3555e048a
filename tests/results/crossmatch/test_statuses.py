import csv

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

from tests.helpers import rows
from vmduck.catalogs.reading import Catalog
from vmduck.results.crossmatch.own_columns import listed_rows, read_own
from vmduck.warehouse.progress import Reporter

HEADER = ["source_id", "ra", "dec", "status", "vmduck_status", "B", "b", 'it\'s "x"', "code", "big"]


def test_every_row_has_a_status_beside_its_own_columns(cli, copy, tmp_path):
    query = """
        SELECT source_id, ra, dec, status FROM stars JOIN star_status USING (source_id)
        QUALIFY row_number() OVER (PARTITION BY status ORDER BY source_id) = 1 ORDER BY status
    """
    stars = rows(copy, query)
    listed = [star[:3] for star in stars] + [(2**63 - 2, 180, 0), ("", "unknown", 0), (7, 1, "")]
    with (tmp_path / "mine.csv").open("w", newline="") as file:
        own = ["=mine", "too", -1.5, 2, "σ", "007", 2**70]
        csv.writer(file).writerows([HEADER, *([*row, *own] for row in listed)])

    def run(out, *options):
        given = [tmp_path / "mine.csv", "-w", copy, "--out", tmp_path / out, *options]
        result = cli("crossmatch", "stars", *given)
        assert result.code == 0 and "absent" in result.out, result.err
        return tmp_path / out

    got = pq.read_table(run("out.parquet")).to_pydict()
    statuses = ["cut", "member", "outside", "searched", "absent", "absent", "absent"]
    assert list(got)[: len(HEADER)] == HEADER
    assert [got[name][0] for name in HEADER[3:]] == [*own[:-1], str(2**70)]
    assert got["source_id"] == [row[0] or None for row in listed]
    assert got["vmduck_source_id"] == [star[0] for star in stars] + [None] * 3
    assert got["vmduck_vmduck_status"] == statuses
    assert got["reason"][4:] == ["no match", "no position", "no position"]
    assert got["designation"][1].startswith("VMD J")
    stored = "SELECT status, fields['source_id'], fields['B'] FROM catalog_status ORDER BY entry"
    assert rows(copy, stored)[4] == ("absent", str(2**63 - 2), "-1.5")

    for suffix in ("csv", "fits", "vot", "ecsv"):
        got = Table.read(run(f"out.{suffix}", "--by", "id"))
        assert got["reason"].tolist()[4:] == ["no match", "no id", "no match"]
        assert got["source_id"][4] == 2**63 - 2 and got["B"][0] == -1.5
        assert got["status"][0] == ("'=mine" if suffix == "csv" else "=mine")
    with duckdb.connect(run("out.duckdb")) as con:
        assert [
            s for (s,) in con.sql("SELECT vmduck_vmduck_status FROM stars").fetchall()
        ] == statuses
    again = cli(
        "crossmatch", "stars", tmp_path / "mine.csv", "-w", copy, "-o", tmp_path / "mine.csv"
    )
    assert again.code == 1 and "--force" in again.err
    assert cli("export", "-w", copy, "catalog_status", tmp_path / "all.parquet").code == 0
    assert cli("crossmatch", "forget", "mine.csv", "-w", copy).code == 0
    assert rows(copy, "FROM catalog_status") == []


def test_a_large_file_keeps_its_first_columns_and_writes_all(cli, copy, tmp_path, monkeypatch):
    monkeypatch.setattr("vmduck.results.crossmatch.stars.MAX_FIELDS", 2)
    (tmp_path / "a.csv").write_text("name,ra,dec\nx,1,2\n")
    result = cli("crossmatch", "stars", tmp_path / "a.csv", "-w", copy, "-o", tmp_path / "b.csv")
    assert "first 2 columns" in result.err
    assert rows(copy, "SELECT fields FROM catalog_status") == [({"name": "x", "ra": "1"},)]
    assert Table.read(tmp_path / "b.csv")["dec"][0] == 2


def test_a_file_matched_by_an_earlier_release_has_statuses(tables):
    tables.put("reference_stars", {"catalog": "a", "entry": [1, 2]})
    tables.put("catalog_stars", {"catalog": "a", "entry": [2], "source_id": 5})
    tables.put("star_status", {"source_id": [5], "status": "searched"})
    assert tables.make("catalog_status").sort_values("entry").status.tolist() == [
        "absent",
        "searched",
    ]


@pytest.mark.parametrize(("suffix", "kept"), [("fits", False), ("parquet", True)])
def test_a_column_of_arrays_costs_no_other(tmp_path, suffix, kept):
    path, warned, reporter = tmp_path / f"a.{suffix}", [], Reporter()
    reporter.warn = warned.append
    Table({"ra": [1.5], "dec": [2.0], "flux": np.ones((1, 3))}).write(path)
    _, own = read_own(Catalog(path), reporter)
    usable = own.append_column("entry", [[1]])
    fields = dict(listed_rows(own, "a", usable, by_id=False)["fields"][0].as_py())
    assert fields["ra"] == "1.5" and ("flux" in fields) == kept == (not warned)
