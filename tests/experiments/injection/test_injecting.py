import os
from collections import Counter

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vmduck
from tests.helpers import frame, published, rows
from vmduck.experiments.copying import copy_workspace
from vmduck.experiments.injection.coverage import error_model
from vmduck.experiments.injection.planning import Grid, simulated_rounds
from vmduck.mock.stream import StreamSpec, make_stream
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_simulated_streams_and_files_of_members(tiny, tmp_path, cli):
    lost = {
        "source_id": [row[0] for row in rows(tiny, "SELECT source_id FROM stars LIMIT 10")],
        "ra": [float(ra) for ra in range(5)] * 2,
        "dec": [-10.0] + [-20.0] * 9,
        "pmra": [5.0] * 10,
        "pmdec": [5.0] * 10,
        "parallax": [0.1, 1.1, 1.1] + [0.1] * 7,
        "parallax_error": [0.3] * 10,
        "phot_g_mean_mag": [19.0] * 3 + [20.5] * 3 + [19.0] * 4,
        "bp_rp": [0.7] * 6 + [2.5] * 4,
    }
    pq.write_table(pa.table(lost), tmp_path / "it's lost.parquet")
    before, copy = files(tiny), tmp_path / "copy"
    result = cli(
        *("inject", "-w", tiny, "-o", copy, "--members", tmp_path / "it's lost.parquet"),
        *("--density", "0.1,25", "--width", 0.2, "--distance", 8, "--pm", 12),
        *("--per-patch", 1, "--rounds", 2),
    )
    assert result.code == 0, result.err
    assert files(tiny) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy", "it's lost.parquet"]

    sparse, dense, members = frame(copy, "FROM injections ORDER BY density").itertuples()
    assert {sparse.round, dense.round} == {1, 2}
    assert not (sparse.stream_recovered or sparse.candidate_recovered)
    assert dense.candidate_recovered and dense.candidate_purity > 0.8
    assert 0.5 < dense.candidate_completeness <= 1 and 100 < dense.n_searchable < 500
    assert (members.name, members.n_stars, members.n_searchable) == ("it's lost", 9, 0)
    for line in ("1 outside the patches", "2 too near", "3 too faint", "4 masked, or cut"):
        assert line in members.losses and line in result.out
    assert all(word in result.out for word in ("density", "width", "distance", "pm [", "100%"))

    added = pq.read_table(copy / "injected.parquet")
    count = "SELECT count(*), count(pmra_error), max(dec) < -12.7 FROM stars"
    assert rows(copy, count) == [(rows(tiny, count)[0][0] + len(added), 0, True)]
    vmduck.build(copy, settings={"stream.min_sigma": 99})
    assert not rows(copy, "FROM injections")


def test_every_combination_is_used_equally_and_impossible_ones_are_left_out(caplog):
    grid = Grid((1, 2), (0.2, 0.5), (10,), (8, 90), per_patch=4, rounds=2)
    patches = [{"id": 1, "ra": 150, "dec": 35}, {"id": 2, "ra": 0, "dec": -20}]
    first, second = (simulated_rounds(grid, patches, 10, "dr2", Reporter()) for _ in range(2))
    facts = [stream.facts for streams in first for stream in streams]
    counts = Counter((f["density"], f["width"], f["pm"]) for f in facts)
    assert counts == {(density, width, 8): 2 for density in (1, 2) for width in (0.2, 0.5)}
    assert first == second and "No halo stream at 10 kpc moves at 90" in caplog.text


@pytest.mark.parametrize("release", ["dr2", "dr3"])
def test_an_unknown_release_is_told_from_its_errors(release):
    spec = StreamSpec("s", 150, 35, 0, 10, 0.2, 9, (5, 5), 200)
    con = duckdb.connect()
    con.from_arrow(make_stream(spec, seed=0, release=release)).create("stars")
    assert (error_model(con, None), error_model(con, "DR3")) == (release, "dr3")


def test_a_copy_is_fresh_even_without_hard_links(tiny, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("another file system")

    monkeypatch.setattr(os, "link", refuse)
    copy = copy_workspace(Workspace(tiny), tmp_path / "copy").folder
    assert published(copy) == published(tiny) and not vmduck.build(copy).made


def test_mistakes_are_named_and_leave_no_copy(tiny, tmp_path, cli):
    (tmp_path / "still.csv").write_text("ra,dec\n0,-20\n")
    (tmp_path / "far.csv").write_text("ra,dec,pmra,pmdec\n180,20,5,5\n")
    for arguments, message in [
        (["-o", tiny], "already exists"),
        (["--density", "many"], "--density needs numbers"),
        (["--width", "nan"], "--width is nan"),
        (["--per-patch", 0], "no stream to inject"),
        (["--members", tmp_path / "still.csv"], "lack a valid ra, dec, pmra or pmdec"),
        (["--members", tmp_path / "far.csv"], "Every star to inject is outside"),
    ]:
        assert message in cli("inject", "-w", tiny, "-o", tmp_path / "copy", *arguments).err
    assert not (tmp_path / "copy").exists()
