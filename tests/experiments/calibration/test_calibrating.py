import shutil
from types import SimpleNamespace

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import vmduck
from tests.helpers import CENTRES, STREAM, frame, published, rows
from vmduck.catalogs.centres import paper_patches
from vmduck.errors import VmduckError
from vmduck.experiments.calibration import calibrating
from vmduck.experiments.calibration.calibrating import TWIN_NAME, run_calibration
from vmduck.experiments.calibration.null_patches import spread_out
from vmduck.geometry import unit_vectors
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


class Interrupter(Reporter):
    def advance(self, partition, step, done):
        if step == "lines":
            raise KeyboardInterrupt


pytestmark = pytest.mark.xdist_group("calibration")


@pytest.fixture(scope="module")
def search(tmp_path_factory, built):
    """One patch with a stream and a cluster, whose calibration was interrupted once."""
    folder = tmp_path_factory.mktemp("calibrated") / "it's [here]"
    vmduck.build(shutil.copytree(built, folder), patches=CENTRES[:1])
    before = published(folder)
    rates_before = rows(folder, "FROM false_positive_rates")
    with pytest.raises(KeyboardInterrupt):
        run_calibration(Workspace(folder), [], Interrupter())
    (child,) = (folder / "calibration").iterdir()
    (partition,) = Workspace(child).manifest().patches
    scores = Workspace(child).parts(partition)["scores"]
    assert run_calibration(Workspace(folder), [], Reporter()).workspace == child
    resumed = Workspace(child).parts(partition)["scores"] == scores
    return SimpleNamespace(
        real=folder, twin=child, before=before, rates_before=rates_before, resumed=resumed
    )


@pytest.fixture
def own(search, tmp_path):
    return shutil.copytree(search.real, tmp_path / "own")


def test_a_strong_stream_does_not_survive_into_the_twin(search):
    assert rows(search.real, "SELECT max(significance) FROM candidates")[0][0] > 20
    assert rows(search.real, "FROM streams WHERE significant")
    assert not rows(search.twin, "FROM candidates")
    there = f"sqrt((pmra - {STREAM.pm[0]}) ** 2 + (pmdec - ({STREAM.pm[1]})) ** 2) < 3"
    assert not rows(search.twin, f"FROM streams WHERE {there}")
    assert not rows(search.twin, f"FROM fitted_streams WHERE {there}")


def test_the_stream_leaves_neither_a_ridge_nor_a_trench(search, small_sky):
    truth = small_sky.truth.to_pandas()
    real = frame(search.real, "FROM track_stars")
    is_member = real.source_id.isin(truth.source_id[truth.kind == "stream"])
    left = real.ra.isin(frame(search.twin, "SELECT ra FROM stars").ra)
    assert is_member.sum() > 150
    assert abs((~left).sum() - is_member.sum()) < 0.04 * is_member.sum()
    assert left[is_member].mean() < 0.1


def test_the_real_vetoes_and_masks_hold_in_the_twin(search):
    regions = "SELECT DISTINCT axis, pm_min FROM search_regions SEMI JOIN ({}) USING (sr_id)"
    vetoed = set(rows(search.real, regions.format("FROM vetoes")))
    with_rois = set(rows(search.twin, regions.format("FROM rois")))
    with_lines = set(rows(search.twin, regions.format("FROM rois SEMI JOIN lines USING (roi_id)")))
    assert vetoed & with_rois and not rows(search.twin, "FROM vetoes")
    assert with_lines == with_rois - vetoed
    assert rows(search.twin, "FROM masks") == rows(search.real, "FROM masks") != []
    assert rows(search.twin, "SELECT release FROM ingests") == [("simulated",)]


def test_only_the_false_alarm_figures_change(search):
    changed = {table for (table, _), _ in published(search.real).items() - search.before.items()}
    assert {"false_alarms", "false_positive_rates"} <= changed
    assert all(table.startswith(("false_", "candidate")) for table in changed)
    assert rows(search.real, "SELECT DISTINCT calibration FROM candidates") == [(TWIN_NAME,)]
    assert search.rates_before == []
    for kind, table in {"streams": "streams", "candidates": "fitted_streams"}.items():
        counts = [
            rows(f, f"SELECT count(*) FROM {table}")[0][0] for f in (search.real, search.twin)
        ]
        query = f"SELECT n_real, n_null FROM false_positive_rates WHERE kind = '{kind}'"
        assert list(rows(search.real, query + " AND significance = 0")[0]) == counts


def test_an_interrupted_run_goes_on_and_a_finished_one_is_reused(search, own, cli):
    assert search.resumed
    result = cli("calibrate", "-w", own, "--patches", 5)
    assert result.code == 0 and "Making" not in result.err
    assert result.err.count("Every table is fresh") == 2
    assert TWIN_NAME in result.out and "rate_limit" in result.out


def test_other_settings_set_the_calibration_aside_until_they_return(own):
    sky = "SELECT DISTINCT calibration FROM false_alarms"
    (warning,) = vmduck.build(own, settings={"link.max_drho": 2}).warnings
    assert "link.max_drho" in warning and "vmduck calibrate" in warning
    assert rows(own, sky) == [(DEFAULT_NOISE,)] and not rows(own, "FROM false_positive_rates")
    back = {"link.max_drho": 1, "candidate.false_per_patch": 0.5}
    assert not vmduck.build(own, settings=back).warnings
    assert rows(own, sky) == [(TWIN_NAME,)]


def test_a_catalogue_is_searched_only_where_it_has_stars(own, small_sky, tmp_path, monkeypatch):
    vmduck.ingest(both := tmp_path / "both", small_sky.path)
    vmduck.build(both, patches=CENTRES, until="patches")
    stars = small_sky.stars
    pq.write_table(stars.filter(pc.field("dec") < -25), south := tmp_path / "south.parquet")
    with pytest.raises(VmduckError, match="covers none"):
        run_calibration(Workspace(own), [south], Reporter())

    ra = pc.field("ra")
    pq.write_table(stars.filter((ra > 180) | (ra < 7)), west := tmp_path / "west.parquet")
    monkeypatch.setattr(calibrating, "require_built", lambda *_: None)
    monkeypatch.setattr(calibrating, "run_build", lambda *_, **__: None)
    result = run_calibration(Workspace(both), [west], Reporter())
    searched = Workspace(result.workspace).manifest().patches.values()
    assert [(p["ra"], p["dec"]) for p in searched] == CENTRES[:1]
    assert (result.sky, result.n_patches) == ("west.parquet", 1)


def test_bad_requests_name_their_remedy(own, cli, tmp_path):
    assert "not a vmduck workspace" in cli("calibrate", "-w", tmp_path / "none").err
    assert "at least 1" in cli("calibrate", "-w", own, "--patches", 0).err
    assert "There is no file" in cli("calibrate", "-w", own, tmp_path / "none.fits").err
    vmduck.build(own, settings={"roi.top_stars": 50}, until="patches")
    assert "Run `vmduck build` first" in cli("calibrate", "-w", own).err


def test_a_subset_is_spread_out_and_grows_by_adding():
    patches = paper_patches()
    few, more = spread_out(patches, 8, seed=0), spread_out(patches, 20, seed=0)
    assert len(more) == 20 and few.keys() < more.keys()
    assert few != spread_out(patches, 8, seed=1)
    points = np.array([unit_vectors(p["ra"], p["dec"]) for p in few.values()])
    assert (points @ points.T)[np.triu_indices(8, 1)].max() < np.cos(np.radians(30))


def test_one_quiet_patch_does_not_lower_the_threshold(search, built):
    query = "SELECT DISTINCT usual_threshold FROM false_alarms"
    assert rows(search.twin, "SELECT count(*) FROM fitted_streams WHERE significance > 8") == [(0,)]
    assert rows(search.real, query)[0] >= rows(built, query)[0]
