import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, SkyOffsetFrame
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from vmduck.errors import VmduckError
from vmduck.geometry import GreatCircle, to_radec, unit_vectors

FRAMES = [(146.9, 35.6, 40), (0, 0, 0), (359.9, -20, 90), (12, 90, 10), (200, -90, -70)]


def offset_frame(ra, dec, rotation):
    return SkyOffsetFrame(origin=SkyCoord(ra, dec, unit="deg"), rotation=rotation * u.deg)


def on_sky(frame, lon, lat):
    sky = SkyCoord(lon * u.deg, lat * u.deg, frame=frame).icrs
    return sky.ra.deg, sky.dec.deg


@pytest.mark.parametrize("where", FRAMES)
def test_positions_and_proper_motions_match_astropy(where):
    rng = np.random.default_rng(0)
    frame = offset_frame(*where)
    circle = GreatCircle(where[:2], on_sky(frame, 0, 90))
    ra, dec = rng.uniform(0, 360, 50), rng.uniform(-89, 89, 50)
    pm = rng.normal(0, 10, (2, 50))
    rate = u.mas / u.yr
    sky = SkyCoord(ra * u.deg, dec * u.deg, pm_ra_cosdec=pm[0] * rate, pm_dec=pm[1] * rate)
    expected = sky.transform_to(frame)

    position, motion = circle.to_stream(ra, dec), circle.rotate_pm(ra, dec, *pm)
    assert_allclose(position, [expected.lon.deg, expected.lat.deg], atol=1e-8)
    assert_allclose(motion, [expected.pm_lon_coslat.value, expected.pm_lat.value], atol=1e-8)
    assert_allclose(circle.to_sky(*position), [ra, dec], atol=1e-8)
    assert_allclose(circle.unrotate_pm(*position, *motion), pm, atol=1e-8)


@pytest.mark.parametrize("where", FRAMES)
@pytest.mark.parametrize("length", [3, 60, 200, 320])
def test_fit_centres_a_lopsided_stream(where, length):
    lon = (np.linspace(0, 1, 200) ** 3 - 0.5) * length
    ra, dec = on_sky(offset_frame(*where), lon, 0 * lon)
    circle = GreatCircle.fit(ra, dec)
    phi1, phi2 = circle.to_stream(ra, dec)
    assert_allclose(phi1 * np.sign(phi1[-1]), lon, atol=1e-7)
    assert_allclose(phi2, 0, atol=1e-7)
    assert_allclose(unit_vectors(*circle.origin), unit_vectors(*where[:2]), atol=1e-9)


def test_weights_act_as_repeats():
    ra, dec, repeats = np.array([10, 20, 30, 40, 99]), np.array([1, 5, 4, 9, 70]), [1, 3, 2, 1, 0]
    repeated = GreatCircle.fit(np.repeat(ra, repeats), np.repeat(dec, repeats))
    assert_allclose(GreatCircle.fit(ra, dec, repeats).matrix, repeated.matrix, atol=1e-12)


@given(st.floats(-720, 720), st.floats(-90, 90))
def test_vectors_round_trip(ra, dec):
    back = to_radec(3 * unit_vectors(ra, dec))
    assert 0 <= back[0] < 360
    assert_allclose(unit_vectors(*back), unit_vectors(ra, dec), atol=1e-12)


def test_degenerate_circles_are_refused():
    with pytest.raises(VmduckError, match="two or more"):
        GreatCircle.fit([1.0], [2.0])
    with pytest.raises(VmduckError, match="away from its poles"):
        GreatCircle((10, 20), (10, 20))
