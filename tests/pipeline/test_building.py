import pandas as pd
import pytest

import vmduck
from tests.helpers import CENTRES, QUICK, published, rows


def test_a_second_build_of_a_moved_workspace_makes_nothing(copy, small_sky):
    odd = copy.rename(copy.with_name("it's [a] *folder?=1"))
    assert vmduck.build(odd).made == {}
    assert vmduck.build(odd, small_sky.path, patches=CENTRES, settings=QUICK).made == {}
    assert rows(odd, "SELECT count(*) FROM stars") == [(small_sky.stars.num_rows,)]


def test_a_hough_setting_retrains_nothing_and_is_remembered(copy):
    made = vmduck.build(copy, settings={"hough.box_theta": 5}, until="streams").made
    assert made["lines"] == 2
    assert not {"scores", "rois", "roi_stars", "compact_peaks"} & made.keys()
    assert vmduck.build(copy, until="streams").made == {}


def test_a_table_remade_with_the_same_rows_leaves_the_rest_fresh(copy):
    assert vmduck.build(copy, settings={"search.max_stars": 999_999}).made == {"search_regions": 2}


@pytest.mark.slow
def test_the_same_input_gives_the_same_tables_whatever_the_row_order(built, small_sky, tmp_path):
    shuffled = small_sky.stars.to_pandas().sample(frac=1, random_state=0)
    shuffled.to_parquet(tmp_path / "s.parquet", index=False)
    vmduck.build(tmp_path / "w", tmp_path / "s.parquet", patches=CENTRES, settings=QUICK)
    again = {
        key: checksum for key, checksum in published(tmp_path / "w").items() if key[1] != "sky"
    }
    assert ("track_fits", "500700") in again and again.items() < published(built).items()


def test_new_scores_never_stand_beside_old_lines(copy):
    query = "SELECT sum(log_r) FROM scores"
    old = vmduck.connect(copy)
    before = old.sql(query).fetchall()
    vmduck.build(copy, settings={"seed": 5, "model.steps": 20}, until="scores")
    assert rows(copy, query)[0] != pytest.approx(before[0])
    assert not rows(copy, "FROM lines") and not rows(copy, "FROM streams")
    assert old.sql(query).fetchall()[0] == pytest.approx(before[0])


@pytest.mark.slow
def test_new_stars_remake_only_the_patch_that_they_touch(copy, tmp_path):
    star = {"source_id": [1], "ra": [343.0], "dec": [-20.0], "pmra": [1.0], "pmdec": [1.0]}
    pd.DataFrame(star).to_csv(tmp_path / "new.csv", index=False)
    made = vmduck.build(copy, tmp_path / "new.csv").made
    assert made["patch_stars"] == 1


@pytest.mark.slow
def test_a_patch_that_is_left_out_returns_without_work(copy):
    before = published(copy)
    vmduck.build(copy, patches=CENTRES[:1])
    assert rows(copy, "SELECT count(DISTINCT patch_id) FROM scores") == [(1,)]
    assert "scores" not in vmduck.build(copy, patches=CENTRES).made
    assert published(copy) == before


@pytest.mark.parametrize(
    ("settings", "table", "remedy"),
    [
        ({"search.min_stars": 500_000}, "search_regions", "Lower search.min_stars"),
        ({"roi.min_stars": 500_000}, "rois", "Lower roi.min_stars"),
        ({"fiducial.max_g": 1}, "fiducial_stars", "Loosen fiducial.max_g"),
        ({"patch.max_parallax": -100}, "patch_stars", "Raise patch.max_parallax"),
    ],
)
@pytest.mark.slow
def test_an_empty_stage_says_why(copy, settings, table, remedy):
    result = vmduck.build(copy, patches=CENTRES[:1], settings=settings)
    assert any(f"`{table}` is empty" in w and remedy in w for w in result.warnings)
    assert not rows(copy, "FROM streams")


def test_gd1_is_found_in_real_stars(data, tmp_path):
    narrow = {"search.width": 2, "search.step": 0.333, "search.min_stars": 400}
    result = vmduck.build(
        tmp_path, data / "gd1/box.parquet", patches=[(146.9, 35.6)], settings=narrow
    )
    assert "Cuts skipped" in result.warnings[0] and "fiducial.max_g" in result.warnings[0]
    labelled = set(pd.read_csv(data / "gd1/labelled_ids.csv").source_id)
    members = {
        i for (i,) in rows(tmp_path, "SELECT source_id FROM stream_members WHERE stream_id=1")
    }
    assert rows(tmp_path, "SELECT max(sigma) FROM streams")[0][0] >= 20
    assert len(members & labelled) >= max(100, len(members) / 3)
    assert rows(tmp_path, "SELECT count(*) FROM candidates") == [(1,)]
    query = "SELECT source_id FROM candidate_members WHERE probability > 0.5"
    members = {i for (i,) in rows(tmp_path, query)}
    assert len(members & labelled) >= max(190, len(members) / 2)


@pytest.mark.slow
def test_gd1_is_the_one_candidate_of_the_real_box_with_no_options(data, tmp_path):
    """It holds a twentieth of the stars, so each tile's first background learns it."""
    vmduck.build(tmp_path, data / "gd1/box.parquet")
    ((length, n_patches),) = rows(tmp_path, "SELECT length, n_patches FROM candidates")
    assert length > 40 and n_patches > 1


def test_a_real_strip_is_scored_but_too_narrow_for_lines(data, tmp_path):
    settings = {"search.min_stars": 400, "search.step": 3}
    result = vmduck.build(tmp_path, data / "gd1/strip.parquet", settings=settings, until="streams")
    assert any("line search cannot run" in warning for warning in result.warnings)
    labels = data / "gd1/labelled_ids.csv"
    query = f"SELECT count(*) FROM roi_stars JOIN '{labels}' USING (source_id) GROUP BY roi_id"
    assert max(rows(tmp_path, query))[0] >= 40
