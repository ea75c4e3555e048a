"""Track fits in a toy field whose background is known exactly."""

import numpy as np
import pytest
from scipy.stats import norm

from vmduck.search.tracks.field import PM_X, Visibility
from vmduck.search.tracks.model import Seed, Track
from vmduck.search.tracks.patch import find_tracks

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


def search(*parts, photometry=True, errors=True, threads=1):
    """The fits, and the part that each star of the sorted field came from."""
    stars, origin = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(p) for p in parts])
    order = np.argsort(stars[:, PM_X])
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
        ]
    )
    options = {"scan_seeds": 40, "min_score": 36, "min_speed": 0.5, "threads": threads}
    return find_tracks(lambda *_: field, len(field), DISC, [], **options), origin


def members(fit, origin):
    return origin[fit.probability > 0.5]


@pytest.mark.parametrize(("photometry", "errors"), [(True, True), (False, True), (False, False)])
def test_a_curved_stream_is_measured(photometry, errors):
    rng = np.random.default_rng(1)
    parts = background(rng), stream(rng, 200, 0.7, (6, -5))
    found, origin = search(*parts, photometry=photometry, errors=errors)
    best = found[0]
    assert best.score > 400 and all(f.score < 80 for f in found[1:])
    assert best.components[0].true_width(DISC) == pytest.approx(0.25, rel=0.2)
    assert best.components[0].middle_pm(DISC) == pytest.approx([6, -5], abs=0.15)
    assert best.probability.sum() == pytest.approx(200, rel=0.1)
    assert (members(found[0], origin) == 1).mean() > 0.9


def test_crossing_streams_with_one_motion_stay_apart():
    rng = np.random.default_rng(2)
    parts = background(rng), stream(rng, 150, 0.3, (6, -5)), stream(rng, 100, 1.6, (6, -5))
    found, origin = search(*parts)
    assert [f.score > 80 for f in found[:3]] in ([True, True], [True, True, False])
    for fit, source in zip(found, (1, 2), strict=False):
        assert (members(fit, origin) == source).mean() > 0.85


def test_a_wide_stream_is_found_whatever_the_thread_count():
    rng = np.random.default_rng(3)
    parts = background(rng), stream(rng, 150, 2.0, (-9, 4), width=1.5)
    one, two = (search(*parts, threads=n)[0][0] for n in (1, 2))
    assert one.components[0].true_width(DISC) == pytest.approx(1.5, rel=0.2)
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
