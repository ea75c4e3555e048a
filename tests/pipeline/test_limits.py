import pandas as pd
import pytest

import vmduck
from tests.helpers import rows
from tests.pipeline.test_searched import field
from vmduck.pipeline.graph import tasks
from vmduck.pipeline.limits import scaled_limits
from vmduck.settings.file import SettingsFile
from vmduck.settings.sections import Settings
from vmduck.warehouse.workspace import Workspace

KEYS = ("search.min_stars", "roi.min_stars", "search.width", "search.step")


def limits(folder):
    work = tasks(Workspace(folder).manifest(), SettingsFile(folder).values)
    return [tuple(task.settings[key] for key in KEYS) for task in work[:-1]]


@pytest.mark.parametrize("n_stars", [250_000, 900_000, 20_000_000])
def test_a_full_patch_keeps_the_papers_values(n_stars):
    assert scaled_limits(n_stars, 60, Settings()) == {}


def test_each_patch_is_scaled_to_its_own_stars_and_the_user_is_told_once(tmp_path):
    stars = [field(210_000), field(80_000, 200, first_id=10**6), field(3000, 300, 2.5, 10**7)]
    warnings = vmduck.build(tmp_path, stars, until="patches").warnings
    assert limits(tmp_path) == [(20_000, 200, 6, 1), (2000, 50, 6, 1), (400, 50, 2, 0.333)]
    (told,) = warnings
    assert "2 of the 3 patches" in told and "search.min_stars = 400 to 2000" in told
    assert "min_stars" not in (tmp_path / "vmduck.toml").read_text()


def test_a_few_more_stars_change_no_limit_and_a_users_value_wins(tmp_path):
    vmduck.build(tmp_path, field(17_900, spread=2.5), until="patches")
    vmduck.build(tmp_path, field(1000, spread=2.5, first_id=10**6), until="patches")
    assert limits(tmp_path) == [(400, 50, 2, 0.333)]
    vmduck.build(tmp_path, settings={"search.min_stars": 20_000, "search.step": 3}, until="patches")
    assert limits(tmp_path) == [(20_000, 50, 6, 3)]


@pytest.mark.slow
def test_gd1_is_in_the_streams_of_a_real_box_with_no_settings(data, tmp_path):
    box = data / "gd1/box.parquet"
    result = vmduck.build(tmp_path, box, patches=[(150.2, 36.9)], until="streams")
    assert not any("no background" in warning for warning in result.warnings)
    labelled = set(pd.read_csv(data / "gd1/labelled_ids.csv").source_id)
    query = "SELECT source_id FROM stream_members WHERE stream_id = 1"
    members = {i for (i,) in rows(tmp_path, query)}
    assert len(members & labelled) >= max(100, len(members) / 3)


def test_a_patch_too_full_for_the_memory_is_named_before_it_is_built(copy, monkeypatch, caplog):
    monkeypatch.setattr("vmduck.pipeline.memory._GB_A_MILLION", 1e9)
    vmduck.build(copy, until="patch_members")
    assert "GB of memory" not in caplog.text
    vmduck.build(copy, settings={"patch.max_parallax": 0.9}, until="patch_members")
    assert "GB of memory" in caplog.text
