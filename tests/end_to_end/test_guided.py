"""The guided search, from a setting to the tables and the commands that read them."""

import shutil

import pytest

import vmduck
from tests.helpers import frame, published, rows
from vmduck.mock.debris import DebrisSpec
from vmduck.mock.sky import mock_sky

pytestmark = pytest.mark.xdist_group("guided")

CENTRE, ON = (149.0, 36.0), {"guided.search": True}
SETTINGS = {"search.min_stars": 999_999, "patch.radius": 10.5, "track.scan_seeds": 30}
SETTINGS["candidate.min_significance"] = 10.4  # between the faint stream's two significances
DEBRIS = [
    DebrisSpec("rich", "cluster_debris", 149, 36, 8, (-5.3, -12.2), -20, 2e4, 2500, 12),
    DebrisSpec("faint", "cluster_debris", 151, 34, 9, (2.0, -6.0), 60, 1e4, 2500, 1.5),
]
BLIND = [
    f"SELECT own.* FROM {table} AS own SEMI JOIN fitted_streams USING (candidate_id) ORDER BY ALL"
    for table in ("candidates", "candidate_members", "candidate_tracks")
]


@pytest.fixture(scope="module")
def skies(tmp_path_factory):
    """The truth, a blind search, the same with the guided one switched on, and what that made."""
    root = tmp_path_factory.mktemp("guided")
    sky = mock_sky([(*CENTRE, 10.5)], seed=5, debris=DEBRIS, density=0.1, release="dr3")
    vmduck.build(root / "blind", sky.stars, patches=[CENTRE], settings=SETTINGS)
    made = vmduck.build(shutil.copytree(root / "blind", root / "both"), settings=ON).made
    return sky.truth, root / "blind", root / "both", made


def test_it_adds_a_faint_stream_after_the_blind_rows_which_do_not_change(skies):
    truth, blind, both, made = skies
    assert not {"scores", "track_fits", "fitted_streams"} & made.keys()
    assert [rows(both, query) for query in BLIND] == [rows(blind, query) for query in BLIND]
    with vmduck.connect(both) as con:
        con.register("truth", truth)
        found = con.sql("""
            SELECT found_by, mode(name), avg((name IS NOT NULL)::INT) > 0.7
            FROM candidates JOIN candidate_members USING (candidate_id)
            LEFT JOIN truth USING (source_id)
            WHERE is_likely(probability) GROUP BY candidate_id, found_by ORDER BY candidate_id
        """).fetchall()
    assert found == [("blind", "rich", True), ("guided", "faint", True)]
    sums = rows(both, "SELECT sum(probability) FROM candidate_members GROUP BY source_id")
    assert max(sums)[0] <= 1 + 1e-9


def test_switching_it_off_restores_the_blind_list_and_a_note_returns_with_it(skies, tmp_path, cli):
    _, blind, both, _ = skies
    folder = shutil.copytree(both, tmp_path / "w")
    name = frame(folder, "FROM candidates WHERE found_by = 'guided'").designation[0]
    assert cli("note", "-w", folder, name, "worth a night").code == 0
    vmduck.build(folder, settings={"guided.search": False})
    for table in ("candidates", "candidate_members"):
        assert rows(folder, f"FROM {table}") == rows(blind, f"FROM {table}")
    assert "guided search" in cli("build", "-w", folder, "--set", "guided.search=true").out
    assert (
        rows(folder, "SELECT designation, notes FROM candidate_notes WHERE notes NOT NULL")[0][0]
        == name
    )


@pytest.mark.slow
def test_its_rows_get_orbits_and_are_said_to_fit_one_by_construction(skies, tmp_path, cli):
    folder = shutil.copytree(skies[2], tmp_path / "w")
    said = cli("orbits", "-w", folder).out
    assert " ".join(said.split()).count("is no evidence") == 1
    orbit = frame(folder, "FROM candidate_orbits ORDER BY candidate_id DESC").iloc[0]
    assert orbit.distance == pytest.approx(DEBRIS[1].distance, rel=0.25)
    assert cli("observing-list", "-w", folder, tmp_path / "run.csv").code == 0
    assert cli("report", "-w", folder, "-o", tmp_path / "r.html").code == 0
    assert "is no evidence" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_blind_calibration_outlasts_it_and_a_new_one_measures_it(skies, tmp_path):
    folder = shutil.copytree(skies[1], tmp_path / "w")
    vmduck.calibrate(folder)
    before, skies = rows(folder, "FROM false_alarms"), "SELECT calibration FROM guided_alarms"
    vmduck.build(folder, settings=ON)
    assert rows(folder, "FROM false_alarms") == before and "simulated" in rows(folder, skies)[0][0]
    vmduck.calibrate(folder)
    assert rows(folder, "FROM false_alarms") == before and "twin" in rows(folder, skies)[0][0]


@pytest.mark.slow
def test_inject_says_which_search_found_each_stream(skies, tmp_path, cli):
    options = ["--density", "20", "--width", "0.2", "--distance", "8", "--rounds", "1"]
    done = cli("inject", "-w", skies[2], "-o", tmp_path / "i", *options)
    assert "by the blind search" in done.out
    assert set(rows(tmp_path / "i", "SELECT found_by FROM injections")) == {("blind",)}


@pytest.mark.slow
def test_workers_give_the_same_rows(skies, tmp_path):
    folder = shutil.copytree(skies[1], tmp_path / "w")
    vmduck.build(folder, settings=ON, workers=2)
    assert published(folder) == published(skies[2])
