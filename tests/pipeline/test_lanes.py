"""Reading the stars along a stream, against brute force."""

from dataclasses import replace
from types import SimpleNamespace

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import vmduck
from tests.helpers import frame
from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.stages import searched_cells
from vmduck.pipeline.stages.lanes import AllStars, Dust
from vmduck.pipeline.stages.searched_cells import SearchedStars
from vmduck.pipeline.stages.tile_tables import LOT
from vmduck.search.tracks.model.stars import ALONG, Lane
from vmduck.warehouse.table import File

STAR_BYTES = 92  # in a cached cell


def files(snapshot, parts):
    return {k: File(str(snapshot.workspace.folder / p.file), p.meta) for k, p in parts}


def lane_and_mask(circle, ra, dec):
    lane = Lane(circle, -35.0, 41.0, 0.003 * ALONG.nodes**2, np.full(ALONG.size, 3.0))
    phi1, phi2 = circle.to_stream(ra, dec)
    miss = phi2 - np.interp(phi1, ALONG.nodes, lane.path)
    return lane, (phi1 >= -35) & (phi1 < 41) & (np.abs(miss) < 3)


def moving(pm, share):
    return SimpleNamespace(
        parallax=0.1, greatest_parallax=0.5, share=share, motions=lambda _: [pm - 1, pm + 1] * 2
    )


@pytest.mark.parametrize("abreast", [1, 5])
def test_a_lanes_cones_hold_it(abreast):
    rng = np.random.default_rng(abreast)
    for origin, pole in rng.uniform([0, -90], [360, 90], (10, 2, 2)):
        path, reach = rng.normal(0, 1, ALONG.size).cumsum(), rng.uniform(2, 12, ALONG.size)
        lane = Lane(GreatCircle(tuple(origin), tuple(pole)), -9.0, 20.0, path, reach)
        stars = unit_vectors(*to_radec(rng.normal(size=(50_000, 3))))
        ra, dec, radius = lane.cones(1.0, abreast).T
        held = stars[lane.holds(stars)] @ unit_vectors(ra, dec).T > np.cos(np.radians(radius))
        assert len(held) > 100
        assert held.any(axis=1).all()


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    rng, n, folder = np.random.default_rng(0), 60_000, tmp_path_factory.mktemp("lanes") / "w"
    ra, dec = to_radec(rng.normal(size=(n, 3)))
    columns = {
        "source_id": np.arange(n) + 1,
        "ra": ra,
        "dec": dec,
        "parallax": rng.uniform(0, 2, n),
    }
    rest = dict.fromkeys(["pmra", "pmdec", "parallax_error"], np.full(n, 0.1))
    vmduck.ingest(folder, pa.table(columns | rest))
    return open_snapshot(folder), columns


@pytest.mark.parametrize(
    ("origin", "pole"), [((0, 0), (0, 90)), ((10, 88), (100, 0)), ((355, -70), (40, 15))]
)
def test_all_the_stars_of_a_lane_are_read_once(scattered, origin, pole, monkeypatch):
    snapshot, stars = scattered
    lane, wanted = lane_and_mask(GreatCircle(origin, pole), stars["ra"], stars["dec"])
    masked = unit_vectors(stars["ra"], stars["dec"]) @ unit_vectors(*origin) > np.cos(np.radians(2))
    read = AllStars(
        files(snapshot, enumerate(snapshot.parts_of("stars"))),
        np.array([[*origin, 2.0]]),
        Dust([None], np.eye(3)[:1], 15.0),
        1.4,
    )
    wanted &= ~masked & (stars["parallax"] < 0.9)
    assert sorted(read(lane, moving(0.1, 1.0))[0].source_id) == list(stars["source_id"][wanted])
    assert len(read(lane, moving(0.1, 0.2))[0]) == wanted.sum()
    others, chance = read(lane, moving(9.0, 0.2))
    assert (1 / chance).sum() == pytest.approx(wanted.sum(), rel=0.3)
    assert len(others) < 0.3 * wanted.sum()
    monkeypatch.setattr("vmduck.pipeline.stages.lanes._MOST_STARS", wanted.sum() // 2)
    assert not len(read(lane, moving(0.1, 1.0))[0])


def test_the_searched_stars_of_a_lane_come_with_their_background_from_its_cells_alone(
    built, tmp_path
):
    snapshot = open_snapshot(built)
    read = SearchedStars.of(files(snapshot, snapshot.parts["searched_stars"].items()), tmp_path)
    stars = frame(built, "FROM track_stars JOIN track_background USING (patch_id, source_id)")
    lane, wanted = lane_and_mask(GreatCircle((0, -20), (20, 68)), stars.ra, stars.dec)
    found = read(lane)
    assert sorted(zip(found.source_id, found.pm_density, strict=True)) == sorted(
        zip(stars.source_id[wanted], stars.pm_density[wanted], strict=True)
    )
    n_read = sum(cell.stat().st_size // STAR_BYTES for cell in tmp_path.iterdir())
    assert wanted.sum() < n_read < 2.3 * wanted.sum() < len(stars)
    from_scratch = replace(read, paths=["not needed again"] * len(read.paths))(lane)
    np.testing.assert_equal(vars(from_scratch), vars(found))


def test_cells_that_share_slots_give_the_same_stars_in_bounded_room(built, tmp_path, monkeypatch):
    snapshot = open_snapshot(built)
    stored = files(snapshot, snapshot.parts["searched_stars"].items())
    room = snapshot.parts_of("searched_stars")[0].rows // 8
    monkeypatch.setattr(searched_cells, "_SCRATCH_STARS", room)
    plain, shared = SearchedStars.of(stored), SearchedStars.of(stored, tmp_path)
    for pole in (20, 68), (90, 0), (20, 68):
        lane, _ = lane_and_mask(GreatCircle((0, -20), pole), [0], [0])
        np.testing.assert_equal(vars(shared(lane)), vars(plain(lane)))
    sizes = [slot.stat().st_size // STAR_BYTES for slot in tmp_path.iterdir()]
    assert 0 < sum(sizes) - max(sizes) <= room


@pytest.mark.parametrize("step", [1, 128, 2**35, -977])
def test_thinning_keeps_its_share_of_any_run_of_ids(step):
    ids = f"SELECT 4_000_000_000_000_000_000 + range * {step} AS source_id FROM range(20_000)"
    lots = duckdb.sql(f"SELECT {LOT} AS lot FROM ({ids})").fetchnumpy()["lot"]
    np.testing.assert_allclose(np.histogram(lots, 10, (0, 1))[0], 2000, rtol=0.07)
