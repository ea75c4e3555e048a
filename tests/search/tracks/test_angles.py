import numpy as np
from astropy.coordinates import cartesian_to_spherical

from vmduck.geometry import GreatCircle
from vmduck.search.tracks.model.angles import frame_angles


def test_the_compiled_angles_are_astropys():
    rng = np.random.default_rng(0)
    for origin, pole in rng.uniform([0, -90], [360, 90], (10, 2, 2)):
        frame, vectors = GreatCircle(tuple(origin), tuple(pole)), rng.normal(size=(1000, 3))
        _, lat, lon = cartesian_to_spherical(*(frame.matrix @ vectors.T))
        expected = lon.wrap_at("180d").degree, lat.degree
        np.testing.assert_allclose(frame_angles(frame, vectors), expected, rtol=0, atol=1e-11)


def test_the_axes_and_poles_have_their_angles():
    frame = GreatCircle((0.0, 0.0), (0.0, 90.0))
    phi1, phi2 = frame_angles(frame, np.vstack([frame.matrix, -frame.matrix]))
    np.testing.assert_allclose(phi2, [0, 0, 90, 0, 0, -90], atol=1e-12)
    np.testing.assert_allclose(np.abs(phi1[[0, 1, 3, 4]]), [0, 90, 180, 90], atol=1e-12)
    assert np.isfinite(phi1).all()
    assert frame_angles(frame, np.zeros((0, 3)))[0].shape == (0,)
