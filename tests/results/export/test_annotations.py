import shutil

import duckdb
import pytest
from astropy.table import Table

import vmduck
from tests.helpers import rows
from vmduck.results.crossmatch.galstreams import read_tracks

FIRST, SECOND = '=1+1, "σ" <b> 😀', "# it's\n\nlong"


@pytest.fixture(scope="module")
def noted(built, tmp_path_factory):
    folder = shutil.copytree(built, tmp_path_factory.mktemp("noted") / "w")
    vmduck.note(folder, 1, FIRST, verdict="likely")
    return folder, vmduck.note(folder, 1, SECOND)[0].designation


@pytest.mark.parametrize("suffix", ["fits", "vot", "ecsv", "csv", "parquet"])
def test_every_format_shows_the_name_verdict_and_notes(cli, built, noted, tmp_path, suffix):
    (folder, name), out = noted, tmp_path / f"out.{suffix}"
    assert cli("export", "-w", folder, "candidates", out).code == 0
    got = Table.read(out)
    assert (got["designation"][0], got["verdict"][0]) == (name, "likely")
    assert got["notes"][0].startswith("'=1+1" if suffix == "csv" else "=1+1")
    assert "# it's" in got["notes"][0] and got["notes"][0].endswith("long")
    if suffix in ("vot", "parquet"):
        assert got["notes"][0] == f"{FIRST}\n{SECOND}"
    assert cli("export", "-w", built, "candidate_members", out, "--force").code == 0
    got = Table.read(out)
    assert got["designation"][0] == name and not any(got["notes"].tolist())
    assert [(len(got),)] == rows(built, "SELECT count(*) FROM candidate_members")
    assert suffix == "csv" or (got["ra"].unit == "deg" and "verdict" in got["verdict"].description)


def test_a_database_and_the_galstreams_form_show_them(cli, noted, tmp_path):
    folder, name = noted
    assert cli("export", "-w", folder, tmp_path / "all.duckdb").code == 0
    with duckdb.connect(tmp_path / "all.duckdb") as con:
        query = "SELECT verdict FROM candidates JOIN candidate_notes USING (candidate_id)"
        assert con.sql(query).fetchall() == [("likely",)]
    assert cli("export", "-w", folder, "--galstreams", tmp_path / "g").code == 0
    (summary,) = Table.read(tmp_path / "g/tracks/track.st.VM-1.vmduck.summary.ecsv")
    assert (summary["designation"], summary["verdict"]) == (name, "likely")
    assert summary["notes"] == f"'{FIRST} | # it's |  | long"
    assert len(read_tracks(tmp_path / "g")) > 10
