"""Whole streams in a toy sky whose background is known exactly. Its equator is tilted in ICRS."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from scipy.stats import norm

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.search.tracks.model.fit import LaneStars, from_members
from vmduck.search.tracks.model.photometry import Photometry, PhotometryPrior
from vmduck.search.tracks.model.significance import best_amplitude, evidence
from vmduck.search.tracks.model.stars import Stars
from vmduck.search.tracks.model.stream import StreamFit, among
from vmduck.search.tracks.whole.assembly import Detection, assemble
from vmduck.search.tracks.whole.breadth import Breadth
from vmduck.search.tracks.whole.follower import Follower
from vmduck.search.tracks.whole.growth import grow
from vmduck.search.tracks.whole.members import complete
from vmduck.search.tracks.whole.relations import within
from vmduck.search.tracks.whole.summary import describe, is_clump

TOY = GreatCircle((350.0, 70.0), (140.0, 17.5))  # runs across RA 0, near the pole
LIMITS = PhotometryPrior.within_cuts(20.0, (0.5, 1.0))
SURFACE, ERROR = 40.0, 0.3


def field(rng):
    n = round(SURFACE * 120 * np.degrees(2 * np.sin(np.radians(15))))
    y = np.degrees(np.arcsin(rng.uniform(-1, 1, n) * np.sin(np.radians(15))))
    pm, g, colour = rng.normal(0, 5, (2, n)), rng.uniform(16, 20, n), rng.uniform(0.5, 1, n)
    return np.array([rng.uniform(-60, 60, n), y, *pm, g, colour]).T


def stream(rng, density, span=(-40, 40), path=(0.004, 0, -2), width=0.25, gradient=0.0):
    n = round(density * np.ptp(span))
    x, g = rng.uniform(*span, n), 20 - rng.exponential(1.2, n) % 4
    pm = np.array([6 + 0.04 * x, -5 + 0.0005 * x**2]) + rng.normal(0, ERROR, (2, n))
    colour = 0.6 + 0.03 * (g - gradient * x - 18.3) ** 2 + rng.normal(0, 0.025, n)
    return np.array([x, np.polyval(path, x) + rng.normal(0, width, n), *pm, g, colour]).T


def as_stars(rows):
    x, y, pm1, pm2, g, colour = rows.T
    ones = np.ones(len(rows))
    return Stars(
        np.arange(len(rows)),
        unit_vectors(*TOY.to_sky(x, y)),
        np.column_stack(TOY.unrotate_pm(x, y, pm1, pm2)),
        np.zeros((len(rows), 2)),
        np.outer(ones, [ERROR**2, ERROR**2, 0]),
        *(g, colour, 0 * ones, np.nan * ones, np.nan * ones),
        *(SURFACE * ones, ones / 2, norm.pdf(pm1, scale=5) * norm.pdf(pm2, scale=5)),
    )


def search(parts, pieces, hole=None, width=0.3):
    """Grow pieces, each the stars of some parts within a range. Gives the fits and the origins."""
    rows, origin = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(p) for p in parts])
    if hole:
        seen = (rows[:, 0] < hole[0]) | (rows[:, 0] > hole[1])
        rows, origin = rows[seen], origin[seen]
    stars, starts = as_stars(rows), []
    for k, (sources, start, end) in enumerate(pieces):
        own = stars.take(np.isin(origin, sources) & (rows[:, 0] > start) & (rows[:, 0] < end))
        p = np.full(len(own), 0.8)
        starts.append(
            Detection(StreamFit(from_members(own, p, width, 0.2, LIMITS), 50 - k, own, p), (k,))
        )
    follow = Follower(lambda lane: stars.take(lane.holds(stars.direction)), 20.0, 0.5, 36.0)
    return assemble(starts, lambda work: [follow(one) for one in work], 36.0, 20.0), origin


def origins(found, origin):
    return origin[found.fit.members.source_id[found.fit.p > 0.5]]


def test_one_piece_grows_into_the_whole_stream_and_is_measured():
    rng = np.random.default_rng(1)
    (found,), origin = search([field(rng), stream(rng, 6, gradient=0.015)], [(1, -35, -20)])
    whole, members, track = describe(found.fit)
    assert whole["length"] == pytest.approx(81.3, abs=3) and not whole["is_clump"]
    assert whole["n_stars"] == pytest.approx(480, rel=0.08)
    assert (origins(found, origin) == 1).mean() > 0.9
    assert abs(whole["width"] - 0.245) < 3 * whole["width_uncertainty"] < 0.05
    error = whole["distance_gradient_uncertainty"]
    assert abs(abs(whole["distance_gradient"]) - 0.015) < 3 * error < 0.01

    x, y = TOY.to_stream(track["ra"], track["dec"])
    pulls = (y - np.polyval((0.004, 0, -2), x)) / track["path_uncertainty"]
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 1.6
    pmra, _ = TOY.unrotate_pm(x, y, 6 + 0.04 * x, -5 + 0.0005 * x**2)
    assert 0.3 < np.sqrt(np.mean(((track["pmra"] - pmra) / track["pmra_uncertainty"]) ** 2)) < 1.6
    assert np.median(track["density"]) == pytest.approx(6, rel=0.15)
    assert np.ptp(members["phi1"]) == pytest.approx(80, abs=3)


def test_a_fit_is_the_same_in_small_blocks_and_in_single_precision(monkeypatch):
    rng = np.random.default_rng(3)
    rows = [field(rng), stream(rng, 6), stream(rng, 6, path=(0, 0.05, 0))]
    stars, origin = as_stars(np.vstack(rows)), np.repeat([0, 1, 2], [len(own) for own in rows])
    own, other = (stars.take(origin == k) for k in (1, 2))
    start, rival = (from_members(s, np.ones(len(s)), 0.3, 0.2, LIMITS) for s in (own, other))

    def fitted(stars, block):
        monkeypatch.setattr("vmduck.search.tracks.model.stars._BLOCK", block)
        follow = Follower(lambda lane: stars.take(lane.holds(stars.direction)), 20.0, 0.5, 36.0)
        return follow((StreamFit(start, 50.0, own, np.full(len(own), 0.8)), [rival]))[0]

    whole, blocked = fitted(stars, 10**9), fitted(Stars.joined([stars], np.float32), 4001)
    assert blocked.score == pytest.approx(whole.score, rel=1e-4)
    np.testing.assert_array_equal(blocked.members.source_id, whole.members.source_id)
    np.testing.assert_allclose(blocked.p, whole.p, atol=1e-3)


def test_a_start_that_no_star_moves_with_gives_no_fit():
    rng = np.random.default_rng(2)
    stars, own = as_stars(field(rng)), as_stars(stream(rng, 2, (-10, 10)))
    own, p = replace(own, pm=own.pm + 200), np.ones(len(own))
    follow = Follower(lambda lane: stars.take(lane.holds(stars.direction)), 20.0, 0.5, 36.0)
    assert follow((StreamFit(from_members(own, p, 0.3, 0.2, LIMITS), 50.0, own, p), [])) == []


def test_weak_pieces_add_up():
    rng = np.random.default_rng(2)
    sky, faint = field(rng), stream(rng, 0.9)
    pieces = [(1, start, start + 20) for start in (-40, -20, 0, 20)]
    (found,), _ = search([sky, faint], pieces)
    short = faint[np.abs(faint[:, 0]) < 10]
    alone = [one.score for one in search([sky, short], [(1, -10, 10)])[0]]
    assert len(found.fit_ids) == 4 and found.score > 2 * max([36, *alone])


@pytest.mark.parametrize(("in_the_data", "pieces"), [(True, 1), (False, 1), (False, 2)])
def test_a_gap_is_crossed(in_the_data, pieces):
    rng, gap = np.random.default_rng(3), (-4, 5) if pieces == 1 else (-9, 9)
    stars = stream(rng, 5)
    stars = stars[in_the_data | (stars[:, 0] < gap[0]) | (stars[:, 0] > gap[1])]
    starts = [(1, -30, -10), (1, 15, 35)][:pieces]
    (found,), _ = search([field(rng), stars], starts, hole=gap if in_the_data else None)
    whole, _, track = describe(found.fit)
    assert whole["length"] > 76
    x = TOY.to_stream(track["ra"], track["dec"])[0]
    assert (track["density"][np.abs(x).argmin()] > 3) == in_the_data


@pytest.mark.parametrize(
    ("path", "pieces"),
    [
        ((0.004, 0, 0), [(1, -10, 10), (2, -10, 10)]),
        ((0.004, 0, 0), [((1, 2), -10, 10)]),  # one wide fit has taken both
        ((0, 0.35, -2), [(1, -35, -15), (2, -30, -10)]),
    ],
)
def test_parallel_and_crossing_streams_with_one_motion_stay_apart(path, pieces):
    rng = np.random.default_rng(4)
    parts = [field(rng), stream(rng, 6), stream(rng, 5, (-30, 30), path)]
    found, origin = search(parts, pieces, width=0.3 if pieces[1:] else 1.0)
    assert len(found) == 2
    for one, source in zip(found, (1, 2), strict=True):
        assert (origins(one, origin) == source).mean() > 0.85
        assert len(origins(one, origin)) > 0.8 * len(parts[source])


def test_a_stream_does_not_turn_into_another_that_passes_its_end():
    rng = np.random.default_rng(5)
    parts = [field(rng), stream(rng, 5, (-40, -5), (0, 0, 0)), stream(rng, 9, (0, 14), (0, 0.9, 0))]
    (found,), origin = search(parts, [(1, -30, -10)])
    assert (origins(found, origin) == 2).sum() < len(parts[2]) / 3  # those near its own path


def test_chance_stars_grow_into_nothing():
    rng = np.random.default_rng(6)
    found, _ = search([field(rng), stream(rng, 0.4, (-10, 10))], [(1, -10, 10)])
    assert all(one.score < 64 and np.ptp(one.fit.stream.ends) < 35 for one in found)


@pytest.mark.parametrize("every_kind", [False, True])
def test_the_model_is_a_normalised_density(every_kind):
    """Stars drawn evenly over a box, with a unit background, integrate it by Monte Carlo."""
    rng, n = np.random.default_rng(7), 600_000
    own = as_stars(stream(rng, 30, (-10, 10), (0, 0, 0), width=0.3))
    model = from_members(own, np.ones(len(own)), 0.3, 0.5, LIMITS)
    colours = (-1.0, 2.4) if every_kind else (0.5, 1.0)
    if every_kind:
        model = replace(
            model,
            profile=replace(model.profile, cocoon_share=0.1),
            photometry=Photometry.unknown(PhotometryPrior.like(own.g)),
        )
    low, high = np.array([(0, 1), (-1.8, 1.8), (3.5, 8.5), (-7.5, -2.5), (12, 20), colours]).T
    stars, ones = as_stars(rng.uniform(low, high, (n, 6))), np.ones(n)
    stars = replace(stars, surface_density=ones, trait_density=ones, pm_density=ones)
    odds = model.terms(stars.seen_from(model.frame)).odds
    assert odds.mean() * np.prod(high - low) == pytest.approx(1, abs=0.06)


def test_motions_and_their_errors_turn_as_in_astropy():
    rng = np.random.default_rng(8)
    stars = as_stars(field(rng)[:50])
    # An error that lies along the motion itself must still do so in the new frame.
    east, north = stars.pm.T
    stars = replace(stars, pm_covariance=np.column_stack([east**2, north**2, east * north]))
    framed = stars.seen_from(GreatCircle((30.0, 40.0), (210.0, 50.0)))
    x, y, z = stars.direction.T
    sky = SkyCoord(
        np.arctan2(y, x) * u.rad, np.arcsin(z) * u.rad,
        pm_ra_cosdec=east * u.mas / u.yr, pm_dec=north * u.mas / u.yr,
    ).transform_to(SkyCoord(30, 40, unit="deg").skyoffset_frame())  # fmt: skip
    pm1, pm2 = sky.pm_lon_coslat.value, sky.pm_lat.value
    np.testing.assert_allclose([framed.phi1, framed.phi2], [sky.lon.deg, sky.lat.deg], atol=1e-9)
    np.testing.assert_allclose([framed.pm1, framed.pm2], [pm1, pm2], atol=1e-9)
    turned = [framed.variance1, framed.variance2, framed.covariance12]
    np.testing.assert_allclose(turned, [pm1**2, pm2**2, pm1 * pm2], atol=1e-8)


def test_one_star_in_a_gap_of_the_background_does_not_cancel_a_stream():
    odds, ratio = np.r_[np.full(300, 0.1), 1e9], np.r_[np.full(100, 300.0), np.zeros(200), 1e-3]
    factors = np.linspace(0, 2, 2001)[:, None]
    gains = (np.log1p(factors * odds * ratio) - np.log1p(factors * odds)).sum(axis=1)
    assert best_amplitude(odds, ratio) == pytest.approx(factors[gains.argmax(), 0], abs=0.01)


def test_a_cluster_with_chance_stars_is_a_clump_and_a_stream_is_not():
    rng = np.random.default_rng(9)
    line = rng.uniform(-8, 8, 100)
    chances = np.r_[np.full(25, 0.95), np.full(100, 0.2)]
    assert is_clump(np.r_[rng.normal(0, 0.1, 25), line], chances, 0.1)
    assert not is_clump(line, np.full(100, 0.8), 0.1)


def test_a_slight_excess_over_very_many_stars_is_put_down_to_the_flows():
    def found(crowd, members):
        rng = np.random.default_rng(3)
        own = stream(rng, members, span=(-5, 5), path=(0,))
        model = from_members(as_stars(own), np.ones(len(own)), 0.25, 0.2, LIMITS)
        # The field's motions fill a box about the stream's.
        n = round(crowd * 60)
        x, y, pm1, pm2, g, colour = rng.uniform(
            [-5, -3, 4, -7, 16, 0.5], [5, 3, 8, -3, 20, 1], (n, 6)
        ).T
        stars = as_stars(np.vstack([own, np.array([x, y, pm1, pm2, g, colour]).T]))
        ones = np.ones(len(stars))
        stars = replace(stars, surface_density=crowd * ones, pm_density=ones / 16)
        return 2 * evidence(model, stars.seen_from(model.frame), model.density > 0)

    # By counts alone, ten times the members in a hundred times the field would do as well.
    assert found(600, 8) > 3 * found(60_000, 80) > 0


def test_a_fit_is_as_if_its_rivals_were_in_every_stars_background():
    rng = np.random.default_rng(4)
    own, other = stream(rng, 6), stream(rng, 12, path=(0, 0.05, 0), width=0.6)
    stars, first = as_stars(np.vstack([own, other, field(rng)])), as_stars(own).take(own[:, 0] < 0)
    p = np.full(len(first), 0.8)
    start = StreamFit(from_members(first, p, 0.3, 0.2, LIMITS), 50, first, p)
    rivals = [from_members(as_stars(other), np.ones(len(other)), 0.6, 0.2, LIMITS)]

    def fitted(stars, rivals):
        follow = Follower(lambda lane: stars.take(lane.holds(stars.direction)), 20.0, 0.5, 36.0)
        return follow((start, rivals))[0]

    got, wanted = fitted(stars, rivals), fitted(among(rivals, stars), [])
    assert got.score == pytest.approx(wanted.score) != fitted(stars, []).score
    np.testing.assert_allclose(got.p, wanted.p)


def test_a_step_of_growth_must_beat_its_margin():
    rng = np.random.default_rng(2)
    own = stream(rng, 4, span=(-10, 30))
    stars, first = as_stars(np.vstack([own, field(rng)])), as_stars(own).take(own[:, 0] < 10)
    p = np.full(len(first), 0.8)
    start = StreamFit(from_members(first, p, 0.3, 0.2, LIMITS), 50, first, p)

    def view(now):
        lane = now.stream.lane(2.0, 18.0)
        return LaneStars.of(lane, stars.take(lane.holds(stars.direction)), now)

    grown, held = (np.ptp(grow(start, view, 20.0, margin)[0].stream.ends) for margin in (3, 1e3))
    assert grown == pytest.approx(40, abs=3) and held < 30


@pytest.mark.parametrize(("edge", "width"), [(1.0, 1.2), (14.0, None)])
def test_a_far_fit_along_the_edge_of_the_data_may_be_the_rim_of_a_wide_structure(edge, width):
    rng = np.random.default_rng(4)
    own, rows = as_stars(stream(rng, 10, span=(-10, 10), path=(0,), width=0.7)), field(rng)
    own = replace(own, pm=own.pm / 3, parallax=own.ebv + 0.03, parallax_variance=own.ebv + 0.01)
    p, stars = np.ones(len(own)), as_stars(rows[rows[:, 1] < edge])
    fit = StreamFit(from_members(own, p, 0.7, 0.2, LIMITS), 100, own, p)
    assert Breadth(lambda lane: stars.take(lane.holds(stars.direction)))((fit, [])) == width


@pytest.mark.parametrize(("parallax", "is_wide"), [(0.3, False), (0.03, True)])
def test_a_fit_nearly_2_degrees_wide_is_a_stream_only_if_it_is_near(parallax, is_wide):
    own = as_stars(stream(np.random.default_rng(4), 10, span=(-10, 10), path=(0,), width=1.9))
    own = replace(own, pm=own.pm / 3, parallax=own.ebv + parallax, parallax_variance=own.ebv + 0.01)
    p = np.ones(len(own))
    fit = StreamFit(from_members(own, p, 1.9, 0.2, LIMITS), 100, own, p)
    assert bool(Breadth(lambda _: Stars.none())((fit, []))) == is_wide


def fitted_to(stars, score=0.0, width=0.3):
    p = np.ones(len(stars))
    return StreamFit(from_members(stars, p, width, 0.2, LIMITS), score, stars, p)


def refitted(*found):
    """By a fit to all stars that changes nothing but the score."""
    whole = complete(found, lambda work: [[replace(fit, score=1e4)] for fit, _ in work], 64, 36)
    return [one.score for one in whole]


def test_each_half_of_a_split_fit_keeps_its_own_significance():
    rng = np.random.default_rng(0)
    stars = as_stars(np.vstack([stream(rng, 2), stream(rng, 2, path=(0.004, 0, 6))]))
    halves = fitted_to(stars.take(slice(160)), 900), fitted_to(stars.take(slice(160, None)), 81)
    assert refitted(*(Detection(half, (1,)) for half in halves)) == [900, 81]


def test_two_fits_to_the_same_stars_do_not_add_their_evidence():
    stars = as_stars(stream(np.random.default_rng(0), 2))
    twins = Detection(fitted_to(stars, 100), (1,)), Detection(fitted_to(stars, 90), (2,))
    assert refitted(*twins) == [100]


@pytest.mark.parametrize(("span", "inside"), [((-35, -20), True), ((10, 25), False)])
def test_a_wide_structure_has_ends(span, inside):
    rng = np.random.default_rng(0)
    structure = fitted_to(as_stars(stream(rng, 20, (-60, 30), (0,), 1.5)), width=1.5).stream
    short = replace(structure, density=structure.density * (np.arange(360) < 165))
    other = fitted_to(as_stars(stream(rng, 20, span, (1,), 0.6)), width=0.6).stream
    assert within(structure, 3.0, other) and within(short, 3.0, other) == inside


def test_a_star_that_changes_places_keeps_its_motion_along_the_stream():
    rng = np.random.default_rng(0)
    rows, places = field(rng)[:200], rng.permutation(200)
    stars = replace(as_stars(rows), pm_covariance=np.tile([0.04, 0.09, 0.02], (200, 1)))
    before, after = stars.seen_from(TOY), stars.in_places_of(places, TOY).seen_from(TOY)
    np.testing.assert_allclose([after.phi1, after.phi2], rows[places, :2].T, atol=1e-9)
    np.testing.assert_allclose([after.pm1, after.pm2], rows[:, 2:4].T, atol=1e-9)
    np.testing.assert_allclose(after.covariance12, before.covariance12, atol=1e-12)


def test_a_lone_bright_star_does_not_prove_itself():
    rows = stream(np.random.default_rng(0), 2)
    rows[0, 4:] = 14.0, 1.1
    stars, offset = as_stars(rows).seen_from(TOY), np.zeros(len(rows))
    unknown = Photometry.unknown(PhotometryPrior.like(np.linspace(12, 20, 1000)))

    def density(weight):
        weights = np.outer([1.0, 0, 0, 0], np.r_[weight, np.ones(len(rows) - 1)])
        return unknown.refit(stars, offset, weights).components(stars, offset)[0, 0]

    assert density(1.0) == pytest.approx(density(0.0), rel=0.1)
