import astropy.units as u
import numpy as np
from astropy.coordinates import ICRS, Galactocentric, SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from vmduck.geometry import unit_vectors
from vmduck.mock import frames


def test_positions_and_proper_motions_match_astropy():
    rng = np.random.default_rng(0)
    position, velocity = rng.normal(0, 10, (3, 200)), rng.normal(0, 150, (3, 200))
    sky = Galactocentric(*position * u.kpc, *velocity * u.km / u.s).transform_to(ICRS())
    direction = unit_vectors(sky.ra.deg, sky.dec.deg).T
    np.testing.assert_allclose(frames.position(direction, sky.distance.kpc), position, atol=1e-3)
    pm = frames.proper_motion(direction, sky.distance.kpc, velocity)
    np.testing.assert_allclose(pm, [sky.pm_ra_cosdec.value, sky.pm_dec.value], atol=1e-3)


@given(st.floats(0, 360), st.floats(-89, 89), st.floats(0, 30), st.floats(0, 360))
def test_offset_matches_astropy(ra, dec, separation, angle):
    expected = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        angle * u.deg, separation * u.deg
    )
    found = frames.offset(ra, dec, separation, angle)
    np.testing.assert_allclose(found, expected.cartesian.xyz.value, atol=1e-7)
