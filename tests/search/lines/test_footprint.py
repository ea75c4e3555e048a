import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord

from vmduck.errors import VmduckError
from vmduck.search.lines.footprint import Footprint
from vmduck.search.lines.hough import HoughGrid, LineFinder

AXIS = np.arange(-14.95, 15, 0.1)


def disc(rng, n):
    r, angle = 15 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return np.array([r * np.cos(angle), r * np.sin(angle)])


def area(footprint):
    return footprint.at(AXIS[:, None], AXIS).sum() * 0.01


@pytest.mark.parametrize("n", [500, 7_000, 100_000])
@pytest.mark.parametrize("sky", ["flat", "gradient", "cluster", "both"])
def test_a_complete_disc_is_exactly_full(n, sky):
    rng = np.random.default_rng(n)
    stars = disc(rng, n)
    if sky in ("gradient", "both"):  # a factor of 100 across the patch
        stars = disc(rng, 6 * n)
        stars = stars[:, rng.random(6 * n) < 100 ** ((stars[0] - 15) / 30)]
    if sky in ("cluster", "both"):
        stars = np.hstack(
            [stars, rng.normal([[-9], [2]], 0.8 if sky == "both" else 0.1, (2, 20_000))]
        )
    assert np.array_equal(Footprint.from_stars(*stars, 15).coverage, Footprint.full(15).coverage)


@pytest.mark.parametrize(("n", "tolerance"), [(15_000, 0.02), (1_000_000, 0.01)])
def test_a_box_has_its_true_area(n, tolerance):
    phi, lam = disc(np.random.default_rng(1), n)
    inside = abs(0.6 * phi + 0.8 * lam) < 5.5
    footprint = Footprint.from_stars(phi[inside], lam[inside], 15)
    assert area(footprint) == pytest.approx(inside.mean() * np.pi * 15**2, rel=tolerance)
    across = abs(0.6 * phi + 0.8 * lam)
    assert footprint.at(phi, lam)[(across < 4.5) & (np.hypot(phi, lam) < 14)].min() == 1
    assert footprint.at(phi, lam)[across > 6.5].max() == 0
    assert np.any((footprint.coverage > 0.2) & (footprint.coverage < 0.8))


def test_a_hole_is_found_and_survives_storage():
    phi, lam = disc(np.random.default_rng(2), 100_000)
    keep = np.hypot(phi - 4, lam + 7) > 1
    stored = Footprint.from_stars(phi[keep], lam[keep], 15).coverage.tolist()
    footprint = Footprint(stored, 15)
    assert footprint.at([4, -7, 14, np.nan], [-7, 4, 14, 0]).tolist() == [0, 1, 0, 0]
    assert area(Footprint.full(15)) - area(footprint) == pytest.approx(np.pi, rel=0.15)


def test_no_stars_cover_nothing():
    assert area(Footprint.from_stars([], [], 15)) == 0


@pytest.mark.parametrize(
    ("name", "centre", "true_area", "usable"),
    [("box", (146.9, 35.6), 322, True), ("strip", (142.1, 27.8), 20, False)],
)
def test_real_downloads(data, name, centre, true_area, usable):
    """The box is a band 11 degrees wide through the disc; the strip is 10 by 2 degrees."""
    stars = pq.read_table(data / "gd1" / f"{name}.parquet")
    sky = SkyCoord(stars["ra"].to_numpy(), stars["dec"].to_numpy(), unit="deg")
    phi, lam = SkyCoord(*centre, unit="deg").spherical_offsets_to(sky)
    footprint = Footprint.from_stars(phi.deg, lam.deg, 15)
    assert area(footprint) == pytest.approx(true_area, rel=0.08)
    assert LineFinder(HoughGrid(10, 100, 100, 5, 3, 7, 3), footprint).usable is usable


@pytest.mark.parametrize("coverage", [np.ones((2, 3)), np.ones(4), [[2.0]], [[np.nan]]])
def test_malformed_maps_are_refused(coverage):
    with pytest.raises(VmduckError, match="coverage"):
        Footprint(coverage, 15)
