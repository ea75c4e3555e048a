import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from vmduck.search.lines.compact import find_peaks, group_peaks
from vmduck.search.lines.footprint import Footprint

PAPER = {"radius": 15, "bins": 120, "annulus": 11, "hole": 3}


def test_a_cluster_is_found_at_its_centroid():
    rng = np.random.default_rng(0)
    cluster = rng.normal([[3.1], [-7.4]], 0.02, (2, 100))
    stars = np.hstack([rng.uniform(-15, 15, (2, 50_000)), cluster])
    (phi,), (lam,), (sigma,), (count,) = find_peaks(
        *stars, Footprint.full(15), **PAPER, threshold=9
    )
    assert (phi, lam) == pytest.approx((3.1, -7.4), abs=0.01)

    image = np.histogram2d(*stars, bins=120, range=[(-15, 15)] * 2)[0]
    window = image[67:78, 25:36].copy()
    assert count == window[5, 5]
    window[4:7, 4:7] = np.nan
    b = np.nanmean(window)
    assert sigma == pytest.approx((count - b) / np.sqrt(b + np.nanvar(window) / 112 + 1))


@pytest.mark.parametrize("half_width", [1, 5.5, 15])
def test_edges_give_no_peaks(half_width):
    phi, lam = np.random.default_rng(1).uniform(-15, 15, (2, 900_000))
    keep = (np.hypot(phi, lam) < 15) & (abs(0.6 * phi + 0.8 * lam) < half_width)
    footprint = Footprint.from_stars(phi[keep], lam[keep], 15)
    assert len(find_peaks(phi[keep], lam[keep], footprint, **PAPER, threshold=5).phi) == 0


def test_no_stars_give_no_peaks_and_no_groups():
    assert len(find_peaks([], [], Footprint.full(15), **PAPER, threshold=-1).phi) == 0
    assert len(group_peaks([], [], 0.5)) == 0


def test_groups_chain_across_ra_zero_and_the_pole():
    ra, dec = [359.8, 0.2, 0.6, 1.2, 0, 180], [0, 0, 0, 0, 89.8, 89.8]
    assert group_peaks(ra, dec, 0.5).tolist() == [0, 0, 0, 1, 2, 2]


def test_groups_match_astropy_separations():
    rng = np.random.default_rng(2)
    sky = SkyCoord(rng.uniform(0, 360, 80), rng.uniform(80, 90, 80), unit="deg")
    near = sky[:, None].separation(sky).deg < 1.5
    labels = group_peaks(sky.ra.deg, sky.dec.deg, 1.5)
    assert np.array_equal(labels[:, None] == labels, np.linalg.matrix_power(near, 80))
