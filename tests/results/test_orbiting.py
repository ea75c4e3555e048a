"""`vmduck orbits` and `vmduck observing-list`, on a simulated stream that follows an orbit."""

import shutil
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

import vmduck
from tests import helpers
from tests.helpers import frame, rows
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import random_stream

pytestmark = pytest.mark.xdist_group("orbits")
CENTRE = (150.0, 38.0)
SHAPE = {"width": 0.15, "distance": 8, "n_stars": 400, "speed": 12, "within": 1}
STREAM = random_stream(np.random.default_rng(3), *CENTRE, **SHAPE)
SETTINGS = helpers.QUICK | {"search.min_stars": 999_999, "growth.all_stars_above": 1000}
LIKELY = """FROM candidate_members JOIN member_predictions USING (candidate_id, source_id)
    WHERE probability > 0.9"""


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orbits") / "ra=5 b\\s*"
    sky = mock_sky([(*CENTRE, 11.0)], seed=3, streams=[STREAM], density=0.03, release="dr3")
    vmduck.build(folder, sky.stars, patches=[CENTRE], settings=SETTINGS)
    assert rows(folder, "SELECT count(*) FROM candidate_orbits") == [(0,)]
    assert "Orbits in PriceWhelan17" in str(vmduck.orbits(folder))
    return folder


@pytest.fixture
def own(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "w")


def test_the_distance_is_the_true_one_and_every_member_has_a_prediction(fitted):
    (orbit,) = frame(
        fitted, "FROM candidate_orbits JOIN candidate_distances USING (candidate_id)"
    ).itertuples()
    assert orbit.distance == pytest.approx(8, rel=0.12) and orbit.pericentre < orbit.apocentre
    assert (
        abs(orbit.free_distance - 8) < 2.5 * orbit.free_distance_error and orbit.motion_angle < 10
    )
    counts = "SELECT count(*), count(predicted_rv + predicted_distance), countif(used_own_rv) FROM "
    ((n, predicted, used),) = rows(
        fitted,
        counts + "candidate_members LEFT JOIN member_predictions USING (candidate_id, source_id)",
    )
    assert n == predicted and not used


@pytest.mark.slow
def test_workers_give_the_same_orbits(tmp_path, monkeypatch):
    """A lone candidate is never sent to a worker."""
    other = replace(random_stream(np.random.default_rng(5), *CENTRE, **SHAPE), name="other")
    sky = mock_sky([(*CENTRE, 11.0)], seed=3, streams=[STREAM, other], density=0.03, release="dr3")
    here, there = tmp_path / "here", tmp_path / "there"
    vmduck.build(here, sky.stars, patches=[CENTRE], settings=SETTINGS)
    shutil.copytree(here, there)
    vmduck.orbits(here)
    assert rows(here, "SELECT count(distance) >= 2 FROM candidate_orbits") == [(True,)]
    monkeypatch.setattr("vmduck.dynamics.orbit.obstacle", lambda _: "Fitted in this process.")
    vmduck.build(there, settings={"orbit.fit": True}, workers=2)
    assert helpers.published(there) == helpers.published(here)


def test_spectra_confirm_it_and_builds_keep_all_fresh(own, cli, tmp_path):
    stars = frame(own, f"{LIKELY} ORDER BY source_id LIMIT 12")
    rv = stars.predicted_rv + 10 + 300 * (stars.index == 0)
    Table(
        {"RA": stars.ra, "Dec": stars.dec, "vlos": rv, "e_vlos": 2 + 0 * rv, "[Fe/H]": -2 + 0 * rv}
    ).write(tmp_path / "it's.csv")
    result = cli("orbits", "-w", own, "--spectra", tmp_path / "it's.csv")
    assert "confirmed by 12 measured velocities, of which 11 agree" in result.out, result.err
    assert "given 0.2" in result.err
    after = frame(own, f"{LIKELY} ORDER BY source_id LIMIT 12")
    assert after.used_own_rv.tolist() == [False] + [True] * 11
    assert np.abs(after.predicted_rv - rv)[1:].mean() < 5
    assert rows(own, "SELECT mean_feh FROM candidate_spectra") == [(pytest.approx(-2),)]
    page = vmduck.report(own).read_text()
    assert "Orbit of Candidate 1" in page and "11 agree" in page

    field = np.random.default_rng(0).normal(0, 120, 12)
    vmduck.orbits(own, spectra=Table({"source_id": stars.source_id, "rv": field}), name="it's.csv")
    assert rows(
        own, "SELECT confirmation, n_velocities FROM candidate_spectra, candidate_orbits"
    ) == [("refuted", 0)]
    vmduck.build(own, settings={"orbit.potential": "Logarithmic"})
    assert rows(own, "SELECT potential FROM candidate_orbits") == [("Logarithmic",)]
    vmduck.crossmatch(own, "forget", "it's.csv")
    assert rows(own, "FROM candidate_spectra") == []


def test_a_poor_repeat_has_no_weight_and_a_binary_has_a_larger_error(own):
    ids = frame(own, f"{LIKELY} ORDER BY source_id LIMIT 2").source_id.to_numpy().repeat(2)
    repeats = {"source_id": ids, "rv": [10, 200, 10, 50], "rv_err": [2, 80, 2, 2]}
    vmduck.orbits(own, spectra=Table(repeats))
    query = "SELECT measured_rv, measured_rv_error FROM member_spectra WHERE rv_origin = 'table'"
    found = rows(own, f"{query} ORDER BY source_id")
    assert np.array(found) == pytest.approx(np.array([[10.12, 2], [30, 20]]), abs=0.01)


def test_the_list_is_at_its_epoch_and_in_order(own, cli, tmp_path):
    result = cli(
        "observing-list",
        tmp_path / "a.fits",
        "-w",
        own,
        "--epoch",
        2030,
        "--max-g",
        19.5,
        "--top",
        40,
        "--candidate",
        1,
    )
    assert "Wrote 40 rows" in result.out, result.err
    listed = Table.read(tmp_path / "a.fits")
    assert listed["predicted_rv"].unit == u.km / u.s and listed["phot_g_mean_mag"].max() <= 19.5
    assert (np.diff(listed["phot_g_mean_mag"][listed["probability"] >= 0.9]) >= 0).all()
    stars = frame(own, "FROM stars").set_index("source_id").loc[listed["source_id"].astype(int)]
    motion = {
        "pm_ra_cosdec": stars.pmra.values * u.mas / u.yr,
        "pm_dec": stars.pmdec.values * u.mas / u.yr,
    }
    then = SkyCoord(
        stars.ra.values * u.deg,
        stars.dec.values * u.deg,
        8 * u.kpc,
        obstime=Time(2015.5, format="jyear"),
        **motion,
    )
    now = then.apply_space_motion(Time(2030, format="jyear"))
    assert now.separation(SkyCoord(listed["ra"], listed["dec"])).to_value("mas").max() < 0.1


def test_bad_requests_change_nothing(own, cli, tmp_path):
    before = helpers.published(own)
    (tmp_path / "none.csv").write_text("ra,dec\n1,2\n")
    for words, *arguments in (
        ("PriceWhelan17", "orbits", "--potential", "mine"),
        ("--column radial_velocity=NAME", "orbits", "--spectra", tmp_path / "none.csv"),
        ("--spectra FILE", "orbits", "--radius", 2),
        ("not a year", "observing-list", tmp_path / "a.csv", "--epoch", 27),
        ("exists", "observing-list", tmp_path / "none.csv"),
    ):
        result = cli(*arguments, "-w", own)
        assert result.code == 1 and words in result.err
    assert helpers.published(own) == before


def test_a_listed_object_on_the_orbit_is_related_and_the_unusable_are_counted(own, cli, tmp_path):
    star = frame(own, f"{LIKELY} ORDER BY abs(phi1) LIMIT 1").iloc[0]
    place = f"{star.ra},{star.dec},{star.pmra},{star.pmdec},{1000 * star.predicted_distance}"
    (tmp_path / "mine.csv").write_text(
        "name,ra,dec,pmra,pmdec,dist_pc,vgsr,vlos_systemic\n"
        f"Newcomer,{place},0,{star.predicted_rv}\ntucana-5,{place},0,{star.predicted_rv}\n"
        f"Unmeasured,{place},0,\n"
    )
    said = cli("crossmatch", "objects", "-w", own, tmp_path / "mine.csv").err
    assert "uses 2 of the 3" in said and "1 with no velocity: Unmeasured" in said
    related = set(rows(own, "SELECT relative, relative_kind FROM orbit_relations"))
    assert related == {("Newcomer", "listed object"), ("tucana-5", "dwarf")}
