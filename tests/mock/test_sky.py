from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
import typer
from astropy.coordinates import SkyCoord
from typer.testing import CliRunner

from vmduck.cli.mock import mock
from vmduck.errors import VmduckError
from vmduck.mock.cluster import ClusterSpec
from vmduck.mock.field import smooth_field
from vmduck.mock.sky import mock_sky, truth_path, write_mock
from vmduck.mock.stream import StreamSpec

CONES = [(0, -30, 3), (2, -31, 3)]
STREAM = StreamSpec("long", 0, -30, 80, 30, 0.2, 8, (5, -5), 500)
CLUSTER = ClusterSpec("ball", 1, -30, 0.05, 10, (1, 2), 200)
OPTIONS = {"seed": 3, "density": 0.05, "clusters": [CLUSTER]}


def test_the_sky_is_the_field_plus_the_truth():
    stars, truth = (t.to_pandas() for t in mock_sky(CONES, streams=[STREAM], **OPTIONS))
    injected = stars.source_id.isin(truth.source_id)
    field = smooth_field(CONES, seed=3, density=0.05).to_pandas()
    assert stars[~injected].reset_index(drop=True).equals(field)
    assert injected.sum() == len(truth) and (np.diff(stars.source_id) > 0).all()
    assert set(zip(truth.name, truth.kind, strict=True)) == {
        ("long", "stream"),
        ("ball", "cluster"),
    }
    where = SkyCoord(stars.ra, stars.dec, unit="deg")
    away = [where.separation(SkyCoord(ra, dec, unit="deg")).deg for ra, dec, _ in CONES]
    assert np.min(away, axis=0).max() <= 3


def test_the_file_holds_the_same_sky(tmp_path):
    streams, path = [STREAM, replace(STREAM, name="away", dec=40)], tmp_path / "sky.parquet"
    counts = write_mock(path, CONES, streams=streams, **OPTIONS)
    sky = mock_sky(CONES, streams=streams, **OPTIONS)
    assert pq.read_table(path).equals(sky.stars)
    assert pq.read_table(truth_path(path)).equals(sky.truth)
    assert pq.read_metadata(path).metadata[b"vmduck.release"] == b"simulated"
    assert counts.stars == len(sky.stars) and counts.injected["away"] == 0
    assert len(list(tmp_path.iterdir())) == 2


def test_names_must_differ():
    with pytest.raises(VmduckError, match="own name"):
        mock_sky(CONES, streams=[STREAM, STREAM], **OPTIONS)


def run(path, *arguments):
    app = typer.Typer()
    app.command()(mock)
    arguments = [str(path), "--radius", "2", "--density", "0.02", *arguments]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_command_writes_what_was_asked_and_replaces_only_by_force(tmp_path):
    path = tmp_path / "sky.parquet"
    mine = "name=mine,ra=185.4,dec=50,length=2,n_stars=300,pmra=-9,pmdec=4"
    result = run(path, "--stream", mine, "--streams", "1", "--clusters", "1")
    both = pq.read_table(path).to_pandas().merge(pq.read_table(truth_path(path)).to_pandas())
    assert set(both.name) == {"mine", "stream-2", "cluster-1"} and "simulated" in result.stdout
    assert both.query("name == 'mine'").pmra.median() == pytest.approx(-9, abs=0.2)
    before = path.read_bytes()
    with pytest.raises(VmduckError, match="--force"):
        run(path)
    assert path.read_bytes() == before
    run(path, "--force")
    assert len(pq.read_table(truth_path(path))) == 0


def test_debris_is_added_to_a_sky_that_is_otherwise_the_same(tmp_path):
    plain, path = tmp_path / "plain.parquet", tmp_path / "sky.parquet"
    run(plain, "--streams", "1")
    result = run(path, "--streams", "1", "--cluster-debris", "1", "--dwarf-debris", "1")
    stars, truth = (pq.read_table(file).to_pandas() for file in (path, truth_path(path)))
    debris = truth[truth.kind != "stream"]
    assert set(zip(debris.name, debris.kind, strict=True)) == {
        ("cluster-debris-1", "cluster_debris"),
        ("dwarf-debris-1", "dwarf_debris"),
    }
    others = stars[~stars.source_id.isin(debris.source_id)].reset_index(drop=True)
    assert others.equals(pq.read_table(plain).to_pandas()) and stars.notna().all(axis=None)
    assert f"dwarf-debris-1: {(debris.kind == 'dwarf_debris').sum()} stars" in result.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ("--patch", "10"),
        ("--seed", "-1"),
        ("--cluster-debris", "-1"),
        ("--dwarf-debris", "5000"),
        ("--stream", "colour=red"),
        ("--stream", "width=wide"),
        ("--stream", "distance=nan"),
        ("--stream", "pmra=3"),
    ],
)
def test_bad_options_write_nothing(tmp_path, arguments):
    with pytest.raises(VmduckError):
        run(tmp_path / "sky.parquet", *arguments)
    assert not list(tmp_path.iterdir())
