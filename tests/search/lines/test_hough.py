from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from vmduck.errors import VmduckError
from vmduck.search.lines.footprint import Footprint
from vmduck.search.lines.hough import HoughGrid, LineFinder, line_separation

PAPER = HoughGrid(
    radius=10, rho_bins=100, theta_bins=100, box_rho=5, box_theta=3, annulus=7, hole=3
)
WIDE = replace(PAPER, box_rho=20, box_theta=6, annulus=5, hole=3)
FULL = Footprint.full(15)
seeds = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def finder():
    return LineFinder(PAPER, FULL)


def disc(rng, n, radius=10):
    r, angle = radius * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return np.array([r * np.cos(angle), r * np.sin(angle)])


def turn(stars, degrees):
    z = (stars[0] + 1j * stars[1]) * np.exp(1j * np.radians(degrees))
    return np.array([z.real, z.imag])


@pytest.mark.parametrize("grid", [PAPER, WIDE, HoughGrid(10, 41, 12, 2, 4, 3, 1)])
def test_counts_match_densely_sampled_curves(grid):
    stars = disc(np.random.default_rng(0), 40, radius=11)
    step = 20 / grid.rho_bins
    centres = -10 + (np.arange(grid.rho_bins) + 0.5) * step
    expected = np.zeros((grid.rho_bins, grid.theta_bins), dtype=int)
    for j in range(grid.theta_bins):
        theta = (j + 0.5 + np.linspace(-0.5, 0.5, 301) * grid.box_theta) * np.pi / grid.theta_bins
        rho = np.outer(stars[0], np.sin(theta)) - np.outer(stars[1], np.cos(theta))
        inside = abs(rho - centres[:, None, None]) < grid.box_rho * step / 2
        expected[:, j] = inside.any(axis=2).sum(axis=1)
    assert_array_equal(LineFinder(grid, FULL).counts(*stars), expected)


def test_significance_in_a_full_disc_uses_strip_areas(finder):
    rng = np.random.default_rng(1)
    counts = finder.counts(*disc(rng, 300))
    area = [
        quad(lambda r: 2 * np.sqrt(100 - r * r), max(rho - 0.5, -10), min(rho + 0.5, 10))[0]
        for rho in np.linspace(-9.9, 9.9, 100)
    ]
    ring = [(a, b) for a in range(-3, 4) for b in range(-3, 4) if max(abs(a), abs(b)) > 1]
    sigma = finder.significance(counts)
    assert np.isfinite(sigma).all()
    for i, j in [(0, 0), (99, 99), (3, 98), *rng.integers(0, 100, (200, 2))]:
        boxes = [(i + 5 * a, j + 3 * b) for a, b in ring if 0 <= i + 5 * a < 100]
        boxes = [(p, q) if 0 <= q < 100 else (99 - p, q % 100) for p, q in boxes]
        scaled = [counts[p, q] / area[p] * area[i] for p, q in boxes]
        b = np.mean(scaled)
        expected = (counts[i, j] - b) / np.sqrt(b + np.var(scaled) / len(scaled) + 1)
        assert sigma[i, j] == pytest.approx(expected, abs=1e-6)


@given(seeds, st.integers(1, 99))
def test_rotation_shifts_theta_through_the_wrap(finder, seed, bins):
    stars = disc(np.random.default_rng(seed), 50)
    before, after = finder.counts(*stars), finder.counts(*turn(stars, 1.8 * bins))

    def shifted(image):
        return np.hstack([image[::-1, -bins:], image[:, :-bins]])

    assert_array_equal(after, shifted(before))
    assert_allclose(finder.significance(after), shifted(finder.significance(before)), atol=1e-9)


@given(seeds, st.integers(0, 60))
def test_counts_add_and_line_stars_make_the_count(finder, seed, split):
    stars = disc(np.random.default_rng(seed), 60)
    counts = finder.counts(*stars)
    assert_array_equal(counts, finder.counts(*stars[:, :split]) + finder.counts(*stars[:, split:]))
    line = finder.best(counts)
    assert line.sigma == finder.significance(counts).max()
    assert finder.crosses(*stars, line).sum() == line.count


@pytest.mark.parametrize(("grid", "width"), [(PAPER, 0.15), (WIDE, 1.0)])
@pytest.mark.parametrize(("rho", "theta"), [(3, 55), (-5, 0.2), (4, 179.9), (0, 90)])
def test_an_injected_line_is_found(grid, width, rho, theta):
    rng = np.random.default_rng(2)
    stream = turn([rng.uniform(-8, 8, 150), rng.normal(-rho, width, 150)], theta)
    stars = np.hstack([stream, disc(rng, 150)])
    finder = LineFinder(grid, FULL)
    line = finder.best(finder.counts(*stars))
    d_rho, d_theta = line_separation(line.rho, line.theta, rho, theta)
    assert line.sigma > 6 and d_rho < 2 * width + 0.2 and d_theta < 10 * width + 2
    assert finder.crosses(*stream, line).mean() > 0.85


def test_the_edges_of_a_box_are_not_lines(finder):
    rng = np.random.default_rng(3)

    def band(n, radius=10):
        stars = disc(rng, 3 * n, radius)
        return turn(stars[:, abs(stars[1] - 1) < 5.5][:, :n], 55)

    def mean_sigma(finder, draw):
        return np.mean([finder.best(finder.counts(*draw(2000))).sigma for _ in range(20)])

    boxed = LineFinder(PAPER, Footprint.from_stars(*band(7000, 15), 15))
    in_disc = mean_sigma(finder, lambda n: disc(rng, n))
    assert mean_sigma(boxed, band) < in_disc + 0.3
    assert mean_sigma(finder, band) > in_disc + 1.5


@pytest.mark.parametrize(("width", "usable"), [(0, False), (2, False), (6, False), (8, True)])
def test_a_footprint_must_be_as_wide_as_the_annulus(width, usable):
    coverage = np.tile(abs(np.arange(-14.875, 15, 0.25)) < width / 2, (120, 1))
    finder = LineFinder(PAPER, Footprint(coverage, 15))
    assert finder.usable is usable
    if not usable:
        with pytest.raises(VmduckError, match="narrower"):
            finder.best(finder.counts([0.0], [0.0]))


def test_line_separation_wraps():
    d_rho, d_theta = line_separation([2, 2, 2], [10, 179, 1], [3, -2.5, 2], [14, 2, 178])
    assert_allclose(d_rho, [1, 0.5, 4])
    assert_allclose(d_theta, [4, 3, 3])


def test_bad_input_is_refused(finder):
    with pytest.raises(VmduckError, match="finite"):
        finder.counts([np.nan], [0.0])
    with pytest.raises(VmduckError, match="shape"):
        finder.best(np.zeros((3, 3), dtype=int))
    for change in [{"box_rho": 0}, {"box_theta": 20}, {"radius": 0}]:
        with pytest.raises(VmduckError, match="Hough"):
            replace(PAPER, **change)
