from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Galactocentric, SkyCoord, galactocentric_frame_defaults
from hypothesis import given
from hypothesis import strategies as st

from vmduck.dynamics import distances
from vmduck.dynamics.fitting import Velocities
from vmduck.dynamics.frames import ICRS, LN_DISTANCE, RV, to_sightings, to_states
from vmduck.dynamics.galaxy import CONTRASTING, galaxy
from vmduck.dynamics.library import galpy, named_objects
from vmduck.dynamics.members import Members, Outline
from vmduck.dynamics.orbit import Orbit, obstacle
from vmduck.dynamics.relations import MYR, STEPS, Mark, passage, satellites_of
from vmduck.dynamics.spectra import judge, mean_and_spread
from vmduck.geometry import GreatCircle
from vmduck.mock.populations import METAL_POOR

POTENTIAL = "PriceWhelan17"
LIKE_GD1 = np.array([150.0, 38.0, np.log(8.0), -5.0, -12.5, -60.0])


def along_orbit(sighting, myr, seed=0, n=150):
    """Members on an orbit in another potential, and their true sightings."""
    rng = np.random.default_rng(seed)
    path = galaxy("MWPotential2014").paths(to_states(ICRS, sighting)[None], myr[1], 200, fine=True)
    times = np.linspace(-myr[1], myr[1], 401)
    seen = to_sightings(ICRS, rng.choice(path[0, times >= myr[0]], n))
    error, blank = np.full(n, 0.2), np.full(n, np.nan)
    place = rng.normal(seen[:, :2], 0.15)
    pm, parallax = rng.normal(seen[:, 3:5], 0.2), rng.normal(np.exp(-seen[:, 2]), 0.2)
    return Members(*place.T, pm, error, parallax, error, blank, blank, np.ones(n)), seen


@pytest.fixture(scope="module")
def stream():
    stars, seen = along_orbit(LIKE_GD1, (-8, 8))
    return stars, seen, Orbit.fitted(Outline.of(stars), POTENTIAL)


@given(
    st.floats(0, 359),
    st.floats(-89, 89),
    st.floats(1, 80),
    st.floats(-20, 20),
    st.floats(-400, 400),
)
def test_states_are_astropys(ra, dec, distance, pm, rv):
    motion = {"pm_ra_cosdec": pm * u.mas / u.yr, "pm_dec": 3 * u.mas / u.yr}
    star = SkyCoord(
        ra * u.deg, dec * u.deg, distance * u.kpc, radial_velocity=rv * u.km / u.s, **motion
    )
    with galactocentric_frame_defaults.set("v4.0"):
        true = star.transform_to(Galactocentric())
    frame = GreatCircle((20.0, 10.0), (140.0, 50.0))
    seen = np.r_[
        *frame.to_stream(ra, dec), np.log(distance), *frame.rotate_pm(ra, dec, pm, 3.0), rv
    ]
    state = to_states(frame, seen)
    np.testing.assert_allclose(state[:3], true.cartesian.xyz.to_value("kpc"), atol=2e-3)
    np.testing.assert_allclose(state[3:], true.velocity.d_xyz.to_value("km/s"), atol=0.2)
    np.testing.assert_allclose(to_sightings(frame, state)[1:], seen[1:], atol=1e-5)


@pytest.mark.parametrize("name", CONTRASTING)
def test_a_potential_turns_like_the_milky_way_and_keeps_energy(name):
    model = galaxy(name)
    assert 215 < model.vo * galpy("potential").vcirc(model.potential, 8.1 / model.ro) < 235
    energy = model.energy(model.paths(to_states(ICRS, LIKE_GD1)[None], 500, 4, fine=True)[0])
    assert energy == pytest.approx(energy[0], rel=1e-5) and energy[0] < 0


def test_an_orbit_predicts_within_its_errors(stream):
    stars, seen, orbit = stream
    found, errors, _ = orbit.predicted(stars.phi[0])
    assert np.abs(found - seen)[:, LN_DISTANCE].max() < 0.1 and errors[:, RV].max() < 35
    assert (np.abs(found - seen) < 2 * errors)[:, [LN_DISTANCE, RV]].all()
    lz, error = orbit.elements()["lz"]
    assert lz < -5 * error and orbit.fault is None


def test_velocities_tighten_the_orbit(stream):
    stars, seen, orbit = stream
    known = Velocities(stars.phi[0][:8], seen[:8, RV], np.full(8, 3.0))
    found, errors, _ = Orbit.fitted(orbit.track, POTENTIAL, known).predicted(stars.phi[0])
    assert np.median(np.abs(found - seen)[:, RV]) < 5 and np.median(errors[:, RV]) < 12


def test_distances_without_a_potential(stream):
    stars, _, orbit = stream
    for parallax in (orbit.track.mean_parallax(), distances.motion_parallax(orbit.track)):
        distance, error = distances.from_parallax(parallax)
        assert abs(distance - 8) < 2 * error < 4
    assert distances.motion_angle(orbit.track)[0] < 6
    turned = replace(stars, pm=stars.pm @ [[0, 1], [-1, 0]])
    assert distances.motion_angle(Outline.of(turned))[0] > 45


def test_the_branch_and_the_turn_off_of_a_simulated_population(stream):
    rng = np.random.default_rng(0)
    g, colour = METAL_POOR.draw(rng, np.full(2000, METAL_POOR.brighter_than(5.7)))
    stars = along_orbit(LIKE_GD1, (-8, 8), n=2000)[0]
    stars = replace(stars, g=g + 14.5, colour=rng.normal(colour, 0.03))
    found = {
        "branch": distances.from_horizontal_branch(stars),
        "turn-off": distances.from_turn_off(stars),
    }
    assert [value for value, _ in found.values()] == pytest.approx([7.94] * 2, rel=0.1)
    assert distances.disagreements(found) is None
    assert "parallax 3.0" in distances.disagreements(found | {"parallax": (3.0, 0.2)})
    assert np.isnan(distances.from_turn_off(replace(stars, colour=1 - 0.08 * g))[0])


def test_what_cannot_show_an_orbit_gets_a_reason(stream):
    assert "too short" in obstacle(along_orbit(LIKE_GD1, (-0.5, 0.5))[0])
    assert "parallaxes" in obstacle(replace(stream[0], parallax=np.nan * stream[0].parallax))
    turned = replace(stream[0], pm=3 * stream[0].pm @ [[0, 1], [-1, 0]])
    assert "No orbit" in Orbit.fitted(Outline.of(turned), POTENTIAL).fault


def test_a_far_piece_is_tied_to_its_cluster_and_to_its_stream(stream):
    own = named_objects()["NGC3201"]
    cluster = np.array([own[k] for k in ("ra", "dec", "distance", "pmra", "pmdec", "vlos")])
    cluster[2] = np.log(cluster[2])
    piece = Orbit.fitted(Outline.of(along_orbit(cluster, (12, 18))[0]), POTENTIAL)
    assert [(name, 10 < abs(myr) < 20) for _, name, _, myr in satellites_of(piece)] == [
        ("NGC 3201", True)
    ]
    assert satellites_of(stream[2]) == []
    further, paths = along_orbit(LIKE_GD1, (20, 34)), stream[2].paths(MYR, STEPS)
    assert passage(Mark.of_orbit(Orbit.fitted(Outline.of(further[0]), POTENTIAL)), paths)
    assert passage(
        Mark.of_track(further[1][further[1][:, 0].argsort()[50:80]][:, [0, 1, 3, 4]], 0.3), paths
    )
    assert not passage(Mark.of_orbit(piece), paths)


def test_spectra_confirm_a_stream_and_seldom_the_field(stream):
    stars, seen, orbit = stream
    rng, measured, error = np.random.default_rng(1), np.arange(150) < 10, np.full(10, 5.0)
    expected = orbit.predicted(stars.phi[0][:10])[0][:, RV]
    mixed = np.r_[rng.normal(seen[:8, RV], 6), seen[8:10, RV] + 150]
    verdict = judge(stars, measured, mixed, error, expected, 20)
    assert verdict.words == "confirmed" and (verdict.p > 0.5).tolist() == [True] * 8 + [False] * 2
    words = [
        judge(stars, measured, rng.normal(20, 110, 10), error, expected, 20).words
        for _ in range(30)
    ]
    assert "confirmed" not in words and words.count("refuted") > 20


def test_a_spread_beyond_the_errors():
    values = np.random.default_rng(0).normal(-2, np.hypot(0.3, 0.2), 500)
    assert mean_and_spread(values, np.full(500, 0.2)) == pytest.approx((-2, 0.016, 0.3), abs=0.04)
