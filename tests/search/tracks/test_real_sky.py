"""Dust, clusters and correlated errors, in toy skies whose truth is known."""

import numpy as np
import pytest

from vmduck.extinction import COLOUR_EXCESS, EXTINCTION
from vmduck.search.tracks.astrometry import given_parallax
from vmduck.search.tracks.reddening import (
    averaged,
    estimate_reddening,
    reddening_at,
)
from vmduck.search.tracks.spots import find_spots
from vmduck.search.tracks.whole.breadth import _peaks


def lane_of_dust(position):
    return 0.1 + 0.25 * np.exp(-0.5 * (position @ [0.6, 0.8] - 1) ** 2)


@pytest.mark.parametrize(
    ("dust", "tolerance"), [(lane_of_dust, 0.02), (lambda at: 0.1 + 0 * at[:, 0], 0.004)]
)
def test_the_blue_edge_gives_the_reddening_and_a_clear_sky_gains_no_noise(dust, tolerance):
    rng, n = np.random.default_rng(0), 150_000
    position = rng.uniform(-6, 6, (n, 2))
    g, colour = 20 - rng.exponential(1.5, n), 0.63 + rng.gamma(2, 0.085, n)
    ebv = dust(position)
    grid = estimate_reddening(position, g + EXTINCTION * ebv, colour + COLOUR_EXCESS * ebv, 6, 1)
    miss = reddening_at(grid, position, 6) - ebv
    assert abs(miss.mean()) < 0.01 and miss.std() < tolerance


def test_a_column_is_averaged_and_its_gaps_are_filled():
    position = np.random.default_rng(1).uniform(-6, 6, (4000, 2))
    grid = averaged(position, lane_of_dust(position), 6)
    other = position[::-1, ::-1]
    assert np.abs(reddening_at(grid, other, 6) - lane_of_dust(other)).mean() < 0.01


@pytest.mark.parametrize("size", [0.03, 0.2])
def test_a_cluster_is_a_spot_of_its_own_size_and_a_short_stream_or_a_hole_is_none(size):
    rng, n = np.random.default_rng(2), 120_000
    field = rng.uniform(-6, 6, (n, 2))
    field = field[np.hypot(*(field - [3, -3]).T) > 1.3]  # a dark cloud
    enclosed, angle = rng.uniform(0, 0.99, 800), rng.uniform(0, 2 * np.pi, 800)
    radius = size * np.sqrt(enclosed / (1 - enclosed))
    cluster = [-2, 1] + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    stream = np.column_stack([rng.uniform(1, 3, 400), rng.normal(3, 0.04, 400)])
    pm = [
        rng.normal(0, 4, field.shape),
        rng.normal(3, 0.3, (800, 2)),
        rng.normal(-4, 0.3, (400, 2)),
    ]
    (spot,) = find_spots(np.vstack([field, cluster, stream]), np.vstack(pm), np.ones((10, 10)), 6)
    assert spot[:2] == pytest.approx((-2, 1), abs=0.05)
    assert (radius < spot.radius).mean() > 0.95 and spot.radius < 12 * size + 0.3


def test_the_parallax_takes_its_share_out_of_the_motions_errors():
    rng, errors, (a, b, c) = np.random.default_rng(3), np.array([0.3, 0.5, 0.2]), (0.6, -0.4, -0.5)
    covariance = np.array([[1, a, b], [a, 1, c], [b, c, 1]]) * np.outer(errors, errors)
    drawn, ones = rng.multivariate_normal(np.zeros(3), covariance, 40_000), np.ones((40_000, 1))
    shift, left = given_parallax(ones * errors[1:], ones * [a, b, c], drawn[:, 0] / errors[0])
    found = np.cov(np.column_stack([drawn[:, 0], drawn[:, 1:] - shift]).T)
    np.testing.assert_allclose(found[0, 1:], 0, atol=0.002)
    np.testing.assert_allclose(found[[1, 2, 1], [1, 2, 2]], left[0], rtol=0.05)


@pytest.mark.parametrize(("sigma", "wide"), [(0.8, False), (5.0, True)])
def test_a_ridge_on_a_wide_structure_is_told_from_a_stream(sigma, wide):
    rng = np.random.default_rng(4)
    miss = np.r_[rng.uniform(-14, 14, 20_000), rng.normal(0, sigma, round(300 * sigma))]
    inner = np.r_[rng.random(20_000) < 0.1, np.ones(len(miss) - 20_000, dtype=bool)]
    narrow, broad, sigmas, _ = _peaks(miss, inner, np.ones(len(miss)), 0.8)
    assert (sigmas > 4 and narrow < 1.5 * broad) == wide
