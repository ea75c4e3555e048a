import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Galactocentric, SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.snapshot import new_connection


@pytest.fixture(scope="module")
def con():
    rng = np.random.default_rng(0)
    n = 3000
    stars = {
        "ra": rng.uniform(0, 360, n),
        "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, n))),
        "pmra": rng.normal(0, 10, n),
        "pmdec": rng.normal(0, 10, n),
    }
    con = new_connection(search_graph())
    con.from_df(pd.DataFrame(stars)).create("s")
    return con


def test_a_macro_takes_its_arguments_by_name(con):
    query = 'SELECT galactic_b("dec" := 27.12825, ra := 192.85948)'
    assert con.sql(query).fetchall()[0][0] == pytest.approx(90)


def coordinates(rows):
    pm = {"pm_ra_cosdec": rows["pmra"] * u.mas / u.yr, "pm_dec": rows["pmdec"] * u.mas / u.yr}
    return SkyCoord(rows["ra"] * u.deg, rows["dec"] * u.deg, **pm)


@pytest.mark.parametrize("centre", [(146.9, 35.6), (0, 0), (359.9, -40), (10, 90), (200, -90)])
def test_the_patch_frame_is_astropys_sky_offset_frame(con, centre):
    got = con.execute(
        """SELECT *, offset_lon(ra, dec, $a, $d) AS lon, offset_lat(ra, dec, $a, $d) AS lat,
            tilted_east(pmra, pmdec, offset_tilt(ra, dec, $a, $d)) AS pm_lon,
            tilted_north(pmra, pmdec, offset_tilt(ra, dec, $a, $d)) AS pm_lat,
            angular_separation(ra, dec, $a, $d) AS separation,
            offset_to_ra(lon, lat, $a, $d) AS ra_again, offset_to_dec(lon, lat, $d) AS dec_again
        FROM s""",
        {"a": float(centre[0]), "d": float(centre[1])},
    ).fetchnumpy()
    origin = SkyCoord(*centre, unit="deg")
    want = coordinates(got).transform_to(origin.skyoffset_frame())
    np.testing.assert_allclose(got["lon"], want.lon.deg, atol=1e-8)
    np.testing.assert_allclose(got["lat"], want.lat.deg, atol=1e-8)
    np.testing.assert_allclose(got["pm_lon"], want.pm_lon_coslat.value, atol=1e-7)
    np.testing.assert_allclose(got["pm_lat"], want.pm_lat.value, atol=1e-7)
    np.testing.assert_allclose(got["separation"], coordinates(got).separation(origin).deg)
    np.testing.assert_allclose(got["ra_again"], got["ra"], atol=1e-8)
    np.testing.assert_allclose(got["dec_again"], got["dec"], atol=1e-8)


def test_galactic_coordinates_and_height_agree_with_astropy(con):
    got = con.sql(
        """SELECT *, galactic_l(ra, dec) AS l, galactic_b(ra, dec) AS b,
            galactic_z(l, b, 3.0, 8.0, 0.015) AS z FROM s"""
    ).fetchnumpy()
    sky = SkyCoord(got["ra"] * u.deg, got["dec"] * u.deg, 3 * u.kpc)
    ours = SkyCoord(got["l"], got["b"], unit="deg", frame="galactic")
    assert ours.separation(sky.galactic).arcsec.max() < 0.1
    frame = Galactocentric(galcen_distance=8 * u.kpc, z_sun=15 * u.pc)
    np.testing.assert_allclose(got["z"], sky.transform_to(frame).z.to_value("kpc"), atol=1e-4)


def test_the_separation_of_an_unknown_position_is_unknown(con):
    assert con.sql("SELECT angular_separation(NULL, 0, 1, 1)").fetchall() == [(None,)]


@given(
    thousandths=st.integers(-50_000, 50_000),
    step=st.sampled_from([0.1, 0.333, 1.0, 0.7]),
    width=st.sampled_from([2.0, 6.0, 0.9]),
    on_edge=st.booleans(),
)
def test_a_value_is_counted_in_exactly_the_windows_that_hold_it(
    con, thousandths, step, width, on_edge
):
    pm = thousandths // 1000 * step if on_edge else thousandths / 1000
    ((first, last),) = con.execute(
        "SELECT first_window($p, $s, $w), last_window($p, $s)", {"p": pm, "s": step, "w": width}
    ).fetchall()
    holding = [k for k in range(-700, 700) if k * step <= pm < k * step + width]
    assert list(range(first, last + 1)) == holding
