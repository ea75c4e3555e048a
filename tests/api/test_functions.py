"""The public functions, called with Python's own values."""

import logging
import pickle
import subprocess
import sys

import astropy.units as u
import numpy as np
import pandas as pd
import pytest

import vmduck
from tests.helpers import CLUSTER, rows
from tests.tap_server import allow_only_loopback

STARS = pd.DataFrame({"ra": [1.0, 2.0], "dec": 3.0, "pmra": 1.0, "pmdec": 1.0}).assign(
    source_id=[1, 2], parallax=0.1, parallax_error=0.1, phot_g_mean_mag=18.0, bp_rp=0.7
)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    allow_only_loopback(monkeypatch)


def test_a_table_has_units_masks_and_exact_ids(built):
    query = """
        SELECT ra AS alpha, if(n = 1, NULL, 9007199254740993) AS id,
            2 * width AS full_width  -- Twice the width [deg]
        FROM candidates, range(2) AS t(n) WHERE candidate_id = 1 ORDER BY n
    """
    found = vmduck.table(built, query)
    assert found["alpha"].unit == found["full_width"].unit == u.deg and found["alpha"].description
    assert found["id"].tolist() == [2**53 + 1, None]
    stars = vmduck.table(str(built), "stars")
    assert [(len(stars),)] == rows(built, "SELECT count(*) FROM stars")
    assert stars["pmra"].unit == u.mas / u.yr and stars["source_id"].dtype == np.int64
    stars.sort("ra")
    assert len(vmduck.table(built, "known_matches")) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda w: vmduck.table(w, "candidate"), "Did you mean candidates"),
        (lambda w: vmduck.table(w, "COPY stars TO 'stars.csv'"), "read-only"),
        (lambda w: vmduck.table(w, "SELECT nothing FROM stars"), "nothing"),
        (lambda w: vmduck.table(None, "stars"), "workspace must be text or a path"),
        (lambda w: vmduck.status("absent"), "-w is the first argument"),
        (lambda w: vmduck.export(w, "stars"), "a file"),
        (lambda w: vmduck.export(w, out="stars.fits"), "Name a table"),
        (lambda w: vmduck.export(w, "stars", "a.fits", format="xls"), "one of fits"),
        (lambda w: vmduck.export(w, "stars", "a.xls"), "--format is format="),
        (lambda w: vmduck.report(w, figures="f", format="gif"), "one of png, pdf"),
        (lambda w: vmduck.crossmatch(w, "simbad"), "one of galstreams"),
        (lambda w: vmduck.crossmatch(w, "stars"), "one file or table"),
        (lambda w: vmduck.crossmatch(w, "stars", 3), "not a path"),
        (lambda w: vmduck.crossmatch(w, "stars", STARS[["pmra"]]), "your table has no column"),
        (lambda w: vmduck.crossmatch(w, "galstreams", radius=2), "takes no radius"),
        (lambda w: vmduck.calibrate(w, patches=[(1, 2)]), "patches must be a whole number"),
        (lambda w: vmduck.inject(w, "copy", density="thick"), "density must be a number"),
        (lambda w: vmduck.stability(w, candidates=[1.5]), "whole number"),
        (lambda w: vmduck.fetch("new", cone=(1, 2), dry_run=True), "RA,DEC,RADIUS"),
        (lambda w: vmduck.simulate("sky.parquet", stream={"colour": 1}), "keys from"),
        (lambda w: vmduck.build(w, patches=[(1, 2, 3)]), "A patch is"),
    ],
)
def test_bad_arguments_are_explained_and_write_nothing(built, tmp_path, monkeypatch, call, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vmduck.VmduckError, match=words):
        call(built)
    assert not list(tmp_path.iterdir())


def test_the_command_line_gives_no_python_hints(cli, tmp_path):
    error = cli("status", "-w", tmp_path).err
    assert "-w" in error and "In Python" not in error


def test_tables_in_memory_are_matched_and_their_text_is_escaped(copy, capsys):
    members = vmduck.table(copy, "SELECT ra, dec FROM stream_members WHERE stream_id = 1")
    members["ra"], members["dec"] = members["ra"].to(u.rad), members["dec"].to(u.rad)
    present = vmduck.crossmatch(copy, "stars", members, name="mine").tables[0][0]
    assert present.rows_in_file == present.in_workspace == len(members)
    cluster = pd.DataFrame({"name": ["<b>M 1"], "ra": CLUSTER.ra, "dec": CLUSTER.dec})
    named = vmduck.crossmatch(copy, "objects", cluster)
    assert "<b>M 1" in repr(named) and "&lt;b&gt;M 1" in named._repr_html_()
    assert pickle.loads(pickle.dumps(named)) == named
    vmduck.crossmatch(copy, "forget", "mine")
    assert rows(copy, "FROM catalog_matches") == [] and capsys.readouterr().out == ""


def test_listings_and_dry_runs(built, tmp_path):
    assert {row.state for row in vmduck.status(built)} == {"fresh"}
    assert {r.column: r.unit for r in vmduck.list_tables(built, "stars")}["ra"] == "deg"
    assert {r.setting: r.value for r in vmduck.list_settings(built)}["search.step"] == 3
    assert vmduck.forecast(built).work == []
    assert vmduck.forecast(built, settings={"seed": 5}).seconds > 0
    plan = vmduck.fetch(tmp_path / "w", patches=(146.9, 35.6), service="dr3", dry_run=True)
    assert plan.patches == [(146.9, 35.6)] and "gaiadr3.gaia_source" in plan.queries[0]


@pytest.mark.parametrize("logs_to_screen", [False, True])
@pytest.mark.parametrize("quiet", [False, True])
def test_a_message_is_logged_and_shown_at_most_once(
    tmp_path, capsys, caplog, monkeypatch, quiet, logs_to_screen
):
    vmduck.ingest(tmp_path / "w", STARS, release="DR2", quiet=True)
    capsys.readouterr()
    if logs_to_screen:
        monkeypatch.setattr(logging.getLogger("vmduck"), "handlers", [logging.StreamHandler()])
    summary = vmduck.ingest(tmp_path / "w", STARS.assign(source_id=[3, 4]), quiet=quiet)
    out, err = capsys.readouterr()
    assert out == "" and err.count("count twice") == (logs_to_screen or not quiet)
    assert caplog.text.count("count twice") == 1
    assert "2 stars added" in repr(summary) and "2 stars added" in summary._repr_html_()


def test_looking_imports_neither_torch_nor_great_expectations(built):
    script = """if True:
        import sys, vmduck
        assert not {"numpy", "duckdb"} & sys.modules.keys()
        from vmduck.cli import app
        app(["--help"], standalone_mode=False)
        for words in (["status"], ["sql", "SELECT count(*) FROM candidates"]):
            app([*words, "-w", sys.argv[1]], standalone_mode=False)
        vmduck.table(sys.argv[1], "candidates")
        print({"torch", "great_expectations"} & sys.modules.keys())
    """
    run = subprocess.run([sys.executable, "-c", script, built], capture_output=True, text=True)
    assert run.stdout.endswith("set()\n") and "fresh" in run.stdout, run.stderr
