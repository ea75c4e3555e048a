"""Track fits in a toy field whose background is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from vmduck.search.tracks.pieces.clumps import clump_of
from vmduck.search.tracks.pieces.crowds import thinned
from vmduck.search.tracks.pieces.evidence import Evidence
from vmduck.search.tracks.pieces.field import COLUMNS, Visibility, sort_key
from vmduck.search.tracks.pieces.tile import find_tracks
from vmduck.search.tracks.pieces.track import Seed, Track, polynomial

CENTRES = (np.arange(100) + 0.5) * 0.2 - 10
DISC = Visibility(10.0, 1.0 * (np.hypot(*np.meshgrid(CENTRES, CENTRES)) < 10), 20.0, (0.5, 1.0))
N_FIELD, ERROR = 15_000, 0.3


def background(rng, n=N_FIELD):
    r, angle = 10 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    pm, g, colour = rng.normal(0, 5, (2, n)), rng.uniform(16, 20, n), rng.uniform(0.5, 1, n)
    return np.array([r * np.cos(angle), r * np.sin(angle), *pm, g, colour]).T


def stream(rng, n, angle, pm, width=0.25):
    u = rng.uniform(-9, 9, n)
    v = 1 + 0.006 * u**2 + rng.normal(0, width, n)
    cos, sin, g = np.cos(angle), np.sin(angle), 20 - rng.exponential(1.2, n) % 4
    motion = np.add(pm, np.outer(u, [0.06, -0.03])) + rng.normal(0, ERROR, (n, 2))
    colour = 0.6 + 0.03 * (g - 18.3) ** 2 + rng.normal(0, 0.025, n)
    return np.array([u * cos - v * sin, u * sin + v * cos, *motion.T, g, colour]).T


def search(*parts, photometry=True, errors=True, threads=1, seeds=(), scan=40):
    """The fits, and the part that each star of the sorted field came from."""
    stars, origin = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(p) for p in parts])
    order = np.argsort(sort_key(*stars.T[:3]))
    stars, origin, ones = stars[order], origin[order], np.ones(len(stars))
    field = np.column_stack(
        [
            stars[:, :4],
            ERROR**2 * errors * ones,
            stars[:, 4:] if photometry else np.nan * stars[:, 4:],
            np.nan * ones,
            np.nan * ones,
            norm.pdf(stars[:, 2:4], scale=5).prod(axis=1),
            N_FIELD / (np.pi * 100) / (2 if photometry else 1) * ones,
            sort_key(*stars.T[:3]),
        ]
    ).astype(np.float32)
    options = {"scan_seeds": scan, "min_score": 36, "min_speed": 0.5, "threads": threads}
    return find_tracks(lambda *_: field, len(field), DISC, seeds, **options)[0], origin


def members(fit, origin):
    return origin[fit.rows][fit.probability > 0.5]


@pytest.mark.parametrize(("photometry", "errors"), [(True, True), (False, True), (False, False)])
def test_a_curved_stream_is_measured(photometry, errors):
    rng = np.random.default_rng(1)
    parts = background(rng), stream(rng, 200, 0.7, (6, -5))
    found, origin = search(*parts, photometry=photometry, errors=errors)
    best = found[0]
    assert best.score > 400 and all(f.score < 80 for f in found[1:])
    assert best.track.true_width(DISC) == pytest.approx(0.25, rel=0.2)
    assert best.track.middle_pm(DISC) == pytest.approx([6, -5], abs=0.15)
    assert best.probability.sum() == pytest.approx(200, rel=0.1)
    assert (members(found[0], origin) == 1).mean() > 0.9


def test_crossing_streams_with_one_motion_stay_apart():
    rng = np.random.default_rng(2)
    parts = background(rng), stream(rng, 150, 0.3, (6, -5)), stream(rng, 100, 1.6, (6, -5))
    found, origin = search(*parts)
    assert found[1].score > 80 and all(f.score < found[1].score / 3 for f in found[2:])
    for fit, source in zip(found, (1, 2), strict=False):
        assert (members(fit, origin) == source).mean() > 0.85


def test_a_wide_stream_is_found_whatever_the_thread_count():
    rng = np.random.default_rng(3)
    parts = background(rng), stream(rng, 150, 2.0, (-9, 4), width=1.5)
    one, two = (search(*parts, threads=n)[0][0] for n in (1, 2))
    assert one.track.true_width(DISC) == pytest.approx(1.5, rel=0.2)
    assert one.score == two.score


def test_a_line_of_extra_stars_with_the_fields_motions_is_no_stream():
    """As a stripe of deeper scans would give."""
    rng = np.random.default_rng(4)
    stripe = stream(rng, 3000, 1.0, (0, 0))
    stripe[:, 2:4] = rng.normal(0, 5, (len(stripe), 2))
    found, _ = search(background(rng), stripe)
    assert max([0, *(fit.score for fit in found)]) < 64


def test_the_model_is_a_normalised_density():
    """Stars drawn evenly over a box, with a unit background, integrate it by Monte Carlo."""
    rng, n = np.random.default_rng(5), 1_500_000
    low, high = np.array([0, -2, -3, -3, 12.5, 0.5]), np.array([1, 2, 3, 3, 20, 1])
    x, y, pm_x, pm_y, g, colour = rng.uniform(low, high, (n, 6)).T
    ones = np.ones(n)
    stars = np.column_stack(
        [x, y, pm_x, pm_y, ones / 4, g, colour, np.nan * ones, ones, ones, ones]
    )
    terms = Track.from_seed(Seed(0.0, 0.0, -10, 10, 0.3, 0.0, 0.0, 0.4), DISC).terms(stars, DISC)
    integral = (terms.unit_odds * terms.profile * terms.pm_ratio).mean() * np.prod(high - low)
    assert integral == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("pm", "n_found"), [((1.2, -0.8), 1), ((0.1, 0.0), 0)])
def test_a_slow_stream_is_kept_unless_it_is_at_rest_like_the_quasars(pm, n_found):
    rng = np.random.default_rng(5)
    found, _ = search(background(rng), stream(rng, 150, 0.7, pm))
    assert sum(fit.score > 80 for fit in found) == n_found


@pytest.mark.parametrize(("n", "size"), [(25, 0.12), (90, 0.5)])
def test_a_faint_dwarf_lends_no_evidence_to_a_line(n, size):
    rng = np.random.default_rng(6)
    dwarf = stream(rng, n, 0.0, (6, -5))
    dwarf[:, :2], dwarf[:, 2:4] = (
        rng.normal((3, 2), size, (n, 2)),
        rng.normal((6, -5), ERROR, (n, 2)),
    )
    found, _ = search(background(rng), dwarf)
    assert max([0, *(fit.score for fit in found)]) < 70


def test_a_stream_three_degrees_long_is_no_clump():
    rng = np.random.default_rng(7)
    short = stream(rng, 400, 0.0, (6, -5), width=0.1)
    found, origin = search(background(rng), short[np.abs(short[:, 0]) < 1.5])
    assert found[0].score > 200 and (members(found[0], origin) == 1).sum() > 50


@pytest.mark.parametrize("seed", range(5))
def test_the_stars_near_a_track_are_those_of_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    stars = background(rng)
    field = np.zeros((len(stars), 12), np.float32)
    field[:, :4], field[:, 4], field[:, 11] = stars[:, :4], ERROR**2, sort_key(*stars.T[:3])
    field = field[np.argsort(field[:, 11])]
    track = Track.from_seed(Seed(rng.uniform(0, 3), 2.0, -10, 10, 0.3, 2.0, 1.0, 0.4), DISC)
    track = replace(track, path=rng.normal(0, 2, 4), motion=rng.normal(0, 2, (3, 2)))
    u, v = track.frame(*field.T[:2].astype(float))
    miss2 = np.square(np.array(track.pm(u)) - field.T[2:4]).sum(axis=0)
    near = (np.abs(v - polynomial(track.path, u)) < 1.5) & (miss2 < 2**2 + (3.5 * ERROR) ** 2)
    assert near.any() and sorted(track.near(field, 1.5, 2.0)) == np.flatnonzero(near).tolist()


def test_thinning_a_crowd_keeps_the_sum_of_its_odds():
    rng = np.random.default_rng(0)
    stars, field = background(rng, 200_000), np.full((200_000, 12), np.nan, np.float32)
    field[:, :4], field[:, 4], field[:, 5:7] = stars[:, :4], ERROR**2, stars[:, 4:]
    field[:, 9], field[:, 10] = norm.pdf(stars[:, 2:4], scale=5).prod(axis=1), 30_000
    rows, fewer = thinned(field, DISC, 0)
    track = Track.from_seed(Seed(0.0, 0.0, -10, 10, 2.0, 0.0, 0.0, 1.0), DISC)
    whole, part = (track.terms(stars, DISC) for stars in (field, fewer))
    assert len(rows) < 0.6 * len(field)
    assert part.unit_odds @ part.pm_ratio == pytest.approx(
        whole.unit_odds @ whole.pm_ratio, rel=0.1
    )


def test_a_short_stream_is_no_clump_even_to_a_fit_that_slants_across_it():
    rng = np.random.default_rng(9)
    field = np.zeros((120, COLUMNS))
    field[:, :2] = rng.normal(0, [0.6, 0.09], (120, 2))
    evidence = Evidence(400.0, np.arange(120), np.full(120, 20.0), np.ones(120))
    slanting = Track.from_seed(Seed(0.8, 0.0, -3, 3, 0.4, 0.0, 0.0, 0.3), DISC)
    clump = clump_of(slanting, evidence, field)
    assert clump is None or clump.radius < 0.5
    field[:, :2] = rng.normal(0, 0.4, (120, 2))
    assert clump_of(slanting, evidence, field).radius == pytest.approx(1.6, rel=0.25)
