"""Whole candidates, from files to tables."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import vmduck
from tests.helpers import CENTRES, STREAM, frame, published, rows
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec

FITS_ONLY = {"search.min_stars": 999_999, "track.scan_seeds": 30}


def weighed(folder, truth):
    """Every true star and every possible member of the best candidate."""
    with vmduck.connect(folder) as con:
        con.register("truth", truth.filter(pc.field("kind") == "stream"))
        return con.sql("""
            SELECT stars.*, coalesce(probability, 0) AS p, name IS NOT NULL AS true_member, g_mag,
                colour, source_id IN (SELECT source_id FROM track_stars) AS searched
            FROM (FROM candidate_members WHERE candidate_id = 1)
            FULL JOIN truth USING (source_id) JOIN stars USING (source_id)
        """).df()


def test_the_stream_of_two_patches_is_one_candidate_with_members_of_every_kind(built, small_sky):
    (found,) = frame(built, "FROM candidates").itertuples()
    assert found.all_stars and found.n_patches == 2
    assert found.length == pytest.approx(STREAM.length, abs=1.5)
    for name, true in (("width", STREAM.width), ("distance_gradient", 0)):
        assert abs(getattr(found, name) - true) < 3 * getattr(found, f"{name}_uncertainty")
    stars = weighed(built, small_sky.truth)
    members = stars[stars.p > 0.5]
    assert members.true_member.mean() > 0.95
    assert members.g_mag.equals(members.phot_g_mean_mag) and members.colour.equals(members.bp_rp)
    assert not stars.searched[stars.phot_g_mean_mag > 20.2].any()
    for kind in (stars.bp_rp < 0.5, stars.bp_rp > 1.1, stars.phot_g_mean_mag > 20.2):
        assert (stars.p[kind & stars.true_member] > 0.5).mean() >= 0.8
        assert stars.p[kind].sum() == pytest.approx(stars.true_member[kind].sum(), rel=0.2, abs=3)


@pytest.mark.slow
def test_workers_give_the_same_candidates(copy, built):
    vmduck.build(copy, settings={"growth.max_gap": 19}, until="patches")
    vmduck.build(copy, until="fitted_streams")
    made = vmduck.build(copy, settings={"growth.max_gap": 20}, workers=2).made
    assert "fitted_streams" in made and "track_fits" not in made
    assert published(copy) == published(built)


def test_a_stream_is_followed_beyond_its_patches_and_between_them(tmp_path):
    """The parallax cut takes part of it, and some of its stars have no colour."""
    near = StreamSpec(
        "s", 0, -20, angle=90, length=40, width=0.2, distance=4, pm=(15, -12), n_stars=400
    )
    cones = [(ra % 360, -20 + ra**2 / 330, 8.0) for ra in range(-21, 22, 7)]
    sky = mock_sky(cones, seed=3, streams=[near], density=0.025, release="dr3")
    blank = np.random.default_rng(0).random(len(sky.stars)) < 0.05
    colours = pa.array(sky.stars["bp_rp"].to_numpy(), mask=blank)
    stars = sky.stars.drop(["bp_rp"]).append_column("bp_rp", colours)
    settings = FITS_ONLY | {"patch.max_parallax": 0.4}
    settings |= {"fiducial.radius": 6, "growth.max_gap": 8}
    vmduck.build(tmp_path, stars, patches=[(345, -19.3), (15, -19.3)], settings=settings)
    ((length, n_patches),) = rows(tmp_path, "SELECT length, n_patches FROM candidates")
    assert length == pytest.approx(40, abs=3) and n_patches == 2
    stars = weighed(tmp_path, sky.truth)
    assert stars.true_member[stars.p > 0.5].mean() > 0.9
    for kind in (stars.parallax > 0.4, stars.bp_rp.isna(), ~stars.searched):
        assert (stars.p[kind & stars.true_member] > 0.5).mean() > 0.8


def test_a_weak_fit_keeps_to_the_searched_stars(copy):
    result = vmduck.build(copy, patches=CENTRES, settings={"growth.all_stars_above": 1000})
    assert "refit" not in " ".join(result.warnings)
    assert rows(copy, "SELECT all_stars FROM candidates") == [(False,)]
    assert not rows(copy, "FROM candidate_members ANTI JOIN track_stars USING (source_id)")


def test_a_refit_that_fails_is_reported(copy, monkeypatch):
    monkeypatch.setattr("vmduck.pipeline.stages.lanes._MOST_STARS", 1)
    shutil.rmtree(copy / "checkpoints")
    result = vmduck.build(copy, patches=CENTRES, settings={"growth.all_stars_above": 9})
    assert rows(copy, "SELECT all_stars FROM candidates") == [(False,)]
    assert "every kind failed for 1 of 1 candidates" in " ".join(result.warnings)
    assert "It lacks the members outside" in vmduck.report(copy).read_text()


@pytest.mark.slow
def test_gd1_comes_out_whole_from_a_ragged_download(data, tmp_path):
    """Real DR3 stars. The paper's line search cannot run on them, so its training is cut short."""
    vmduck.build(tmp_path, data / "gd1/corridor.parquet", settings={"search.min_stars": 999_999})
    ((length,),) = rows(tmp_path, "SELECT length FROM candidates")
    with vmduck.connect(tmp_path) as con:
        con.read_csv(str(data / "gd1/corridor_known_ids.csv")).create("known")
        ((members, known),) = con.sql("""
            SELECT count(*), count(known.source_id)
            FROM candidate_members LEFT JOIN known USING (source_id) WHERE probability > 0.5
        """).fetchall()
    assert length > 60 and known > 150 and known / members > 0.6
