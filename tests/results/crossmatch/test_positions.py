import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord, search_around_sky
from hypothesis import example, given, settings
from hypothesis import strategies as st

from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.matching.positions import moved, pairs_within
from vmduck.warehouse.snapshot import new_connection


@settings(max_examples=8)
@given(st.floats(0, 360, exclude_max=True), st.floats(-90, 90), st.floats(0.1, 3600))
@example(0, 0, 1)
@example(359.9999, 70, 1)
@example(0, 90, 1)
@example(10, -90, 3600)
@example(200, 89.998, 1)
def test_pairs_are_astropys(ra, dec, radius):
    rng, centre, sides = np.random.default_rng(1), SkyCoord(ra, dec, unit="deg"), []
    with new_connection(search_graph(), 1) as con:
        for name in "ab":
            offsets = 15 * radius * np.sqrt(rng.random(400)) * u.arcsec
            side = centre.directional_offset_by(rng.uniform(0, 360, 400) * u.deg, offsets)
            rows = pd.DataFrame({"id": range(400), "ra": side.ra.deg, "dec": side.dec.deg})
            rows.loc[0] = 0, ra, dec
            con.register(name, rows)
            sides.append(SkyCoord(rows.ra, rows.dec, unit="deg"))
        found = pairs_within(con, "FROM a", "FROM b", radius).to_pandas()
    i, j, separation, _ = search_around_sky(*sides, radius * u.arcsec)
    found = found.sort_values(["probe", "target"])
    assert list(zip(found.probe, found.target, strict=True)) == sorted(zip(i, j, strict=True))
    assert found.separation.to_numpy() == pytest.approx(
        separation.arcsec[np.lexsort((j, i))], abs=1e-6
    )


def test_stars_move_along_great_circles(tables):
    ra, dec = np.array([359.99999, 10, 80]), np.array([0, 89.99999, -45])
    tables.put("stars", {"source_id": [1, 2, 3], "ra": ra, "dec": dec, "pmra": 300, "pmdec": 400})
    new = tables.con.sql(moved("stars", 16)).df()
    expected = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        np.arctan2(3, 4) * u.rad, 8 * u.arcsec
    )
    assert SkyCoord(new.ra, new.dec, unit="deg").separation(expected).arcsec.max() < 1e-4
