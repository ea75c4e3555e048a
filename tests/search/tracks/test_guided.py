"""The guided search's parts, against brute force, real stars, and orbits that galpy integrates."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from astropy.table import Table
from scipy.stats import norm

from vmduck.dynamics.fitting import sightings_in
from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.mock.populations import METAL_POOR
from vmduck.search.tracks.guided.follower import GuidedFollower, on_orbit
from vmduck.search.tracks.guided.guide import LN_DISTANCE, RV
from vmduck.search.tracks.guided.novelty import Claims, novel
from vmduck.search.tracks.guided.population import old_population
from vmduck.search.tracks.guided.scan import orbit_lines
from vmduck.search.tracks.model.curves import Axis, CurvePrior
from vmduck.search.tracks.model.fit import from_members
from vmduck.search.tracks.model.photometry import MAGNITUDE, PhotometryPrior
from vmduck.search.tracks.model.stars import Stars
from vmduck.search.tracks.model.stream import StreamFit
from vmduck.search.tracks.whole.assembly import Detection
from vmduck.search.tracks.whole.members import shared_out

# GD-1's frame and orbit, after Koposov et al. 2010.
FRAME = GreatCircle((157.5, 43.4), (34.6, 29.7))
ORBIT = np.array([[0, np.log(8.3), -12.9, -3.2, -90.0]])
CUTS = PhotometryPrior.within_cuts(20.2, (0.3, 1.3))
ORBITS = partial(sightings_in, "PriceWhelan17")
SURFACE, ERROR = 100.0, 0.3


def members(rng, n, span=(-25, 25)):
    """On an orbit in another potential, with the simulation's own stars."""
    x = rng.uniform(*span, n)
    _, y, ln_distance, pm1, pm2, _ = sightings_in("MWPotential2014", FRAME, ORBIT, x)[0].T
    modulus = 10 + 5 * ln_distance / np.log(10)
    absolute, colour = METAL_POOR.draw(rng, METAL_POOR.brighter_than(20.2 - modulus))
    sigmas = [[0.2], [ERROR], [ERROR], [0.02]]
    y, pm1, pm2, colour = rng.normal([y, pm1, pm2, colour], sigmas)
    return np.array([x, y, pm1, pm2, absolute + modulus, colour]).T


def field(rng):
    n = round(SURFACE * 70 * 20)
    place, pm = rng.uniform([-35, -10], [35, 10], (n, 2)), rng.normal(0, 7, (n, 2))
    return np.column_stack([place, pm, rng.uniform([15.2, 0.3], [20.2, 1.3], (n, 2))])


def as_stars(rows):
    (x, y, pm1, pm2, g, colour), ones = rows.T, np.ones(len(rows))
    pm = np.column_stack(FRAME.unrotate_pm(x, y, pm1, pm2))
    return Stars(
        *(np.arange(len(rows)), unit_vectors(*FRAME.to_sky(x, y)), pm, 0 * pm),
        *(np.outer(ones, [ERROR**2, ERROR**2, 0]), g, colour, 0 * ones, *[np.nan * ones] * 2),
        *(SURFACE * ones, ones / 5, norm.pdf(pm1, scale=7) * norm.pdf(pm2, scale=7)),
    )


def reader(stars):
    return lambda lane: stars.take(lane.holds(stars.direction))


def start_from(stars, p=0.9):
    p = np.full(len(stars), p)
    return StreamFit(from_members(stars, p, 0.25, None, CUTS), 40.0, stars, p)


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_about_a_new_and_doubtful_mean_is_the_one_that_a_refit_gives(seed):
    rng, axis = np.random.default_rng(seed), Axis(0.0, 1.0, 30)
    prior, at = CurvePrior(axis, ((2.0, 5.0),)), axis.place(rng.uniform(8, 20, 40))
    data, (mean, doubt) = (at, rng.normal(size=40), rng.uniform(1, 4, 40)), rng.normal(size=(2, 30))
    moved = prior.fit(*data).about(rng.normal(size=30), 3 * doubt[None]).about(mean, doubt[None])
    again, shifted = (replace(prior, mean=own).fit(*data) for own in (mean, mean + doubt))
    np.testing.assert_allclose(moved.mean, again.mean, atol=1e-8)
    assert moved.penalty == pytest.approx(again.penalty)
    np.testing.assert_allclose(moved.variance, again.variance + (shifted.mean - again.mean) ** 2)
    np.testing.assert_allclose(moved.covariance().diagonal(), moved.variance)


def test_the_isochrone_follows_the_real_stars_of_m5(data):
    """Its modulus is 14.37 (Baumgardt & Vasiliev 2021), with E(B-V) = 0.03 and [M/H] near -1.1."""
    stars = Table.read(data / "objects" / "m5_members.ecsv").to_pandas()
    g, colour = stars["g"] - 0.08, stars["bp_rp"] - 0.04
    curve = old_population().colours(14.37, -1.1)
    for level in (16.0, 17.0, 18.5, 19.5):
        seen = colour[(g - level).abs() < 0.1].median()
        assert MAGNITUDE.place(level).of(curve) == pytest.approx(seen, abs=0.06)


def test_members_give_their_orbit_and_a_track_that_is_no_orbit_costs_far_more():
    rows = members(np.random.default_rng(0), 80, (-10, 10))
    found = on_orbit(start_from(as_stars(rows)), ORBITS)
    assert found.guide.values[LN_DISTANCE] == pytest.approx(ORBIT[0, 1], abs=0.12)
    assert found.guide.values[RV] == pytest.approx(ORBIT[0, 4], abs=40)
    rows[:, 3] += 0.25 * rows[:, 0]
    assert on_orbit(start_from(as_stars(rows)), ORBITS).cost > found.cost + 10


def test_the_scan_seeds_a_faint_stream_which_then_grows_along_its_orbit():
    rng = np.random.default_rng(1)
    stars = as_stars(np.vstack([members(rng, 100), field(rng)]))
    (line,) = orbit_lines(stars, CUTS, 1)
    assert (line.rows[line.odds > 1] < 100).mean() > 0.7
    start = start_from(stars.take(line.rows[line.odds > 1]))
    (fit,) = GuidedFollower(reader(stars), 20.0, 0.5, "PriceWhelan17", ORBITS)((start, []))
    true = fit.members.source_id[fit.p > 0.5] < 100
    assert np.ptp(fit.stream.ends) > 40 and true.mean() > 0.8 and true.sum() > 65


def test_a_line_through_a_level_sheet_of_like_stars_is_no_stream():
    """The same members make a stream, once all those beside them are gone."""
    rng = np.random.default_rng(3)
    sheet = members(rng, 2000, (-12, 12))
    across = rng.uniform(-10, 10, len(sheet))
    sheet[:, 1] += across
    line, others, scores = np.abs(across) < 0.3, field(rng), []
    for rows in (sheet[~line], sheet[:0]):
        stars = as_stars(np.vstack([sheet[line], rows, others]))
        follower = GuidedFollower(reader(stars), 20.0, 0.5, "PriceWhelan17", ORBITS)
        scores += [fit.score for fit in follower((start_from(as_stars(sheet[line])), []))]
    assert scores[0] < 7**2 and scores[1] > 12**2


def test_a_blind_stream_is_not_repeated_and_keeps_its_share_of_each_star():
    rng = np.random.default_rng(2)
    rows = np.vstack([members(rng, 60, span) for span in ((-25, 0), (5, 25), (-25, 0))])
    rows[120:, 1] += 6
    stars = as_stars(rows)
    blind, onward, apart, same = (
        Detection(start_from(stars.take(slice(k, k + 60)), 0.7), (k,)) for k in (0, 60, 120, 1)
    )
    assert [one.fit_ids for one in novel([onward, apart, same], [blind], 20.0)] == [(120,)]
    (kept,) = shared_out([same], Claims.of([blind.fit]).left)
    np.testing.assert_allclose(kept.fit.p, [0.3] * 59 + [0.7])
