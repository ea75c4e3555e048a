import re

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from hypothesis import example, given, settings
from hypothesis import strategies as st

from vmduck.catalogs.fetch.chunks import BoxGrid, Cone, IdGrid, cover, ids_follow_positions
from vmduck.catalogs.fetch.selection import UNITS

NAMES = {"source_id": "source_id", "ra": "ra", "dec": "dec"}


def selected(condition, ra, dec):
    """Evaluate a chunk's ADQL without the code that wrote it."""
    if "BETWEEN" in condition:
        ids = healpy.ang2pix(4096, ra, dec, nest=True, lonlat=True) * 2**35 + 2**35 - 1
        test = re.sub(r"source_id BETWEEN (\d+) AND (\d+)", r"(ids >= \1) & (ids <= \2)", condition)
        return eval(test.replace("AND", "&").replace("OR", "|"), {"ids": ids})
    circle, *limits = condition.split(" AND ")
    lon, lat, radius = map(float, circle.rstrip(")").split(", ")[-3:])
    near = healpy.ang2vec(ra, dec, lonlat=True) @ healpy.ang2vec(lon, lat, lonlat=True)
    tests = [eval(limit, {"ra": ra, "dec": dec}) for limit in limits]
    return np.all([*tests, near >= np.cos(np.radians(radius))], axis=0)


@pytest.mark.parametrize("grid", [IdGrid(), BoxGrid()], ids=["ids", "boxes"])
@settings(max_examples=12)
@given(ra=st.floats(0, 360), dec=st.floats(-90, 90), radius=st.floats(0.01, 16))
@example(ra=360, dec=90, radius=3)
@example(ra=90, dec=30, radius=1)  # a corner of four boxes
def test_each_star_of_two_cones_is_in_exactly_one_chunk(grid, ra, dec, radius):
    rng = np.random.default_rng(0)
    offsets = radius * np.r_[np.ones(60), rng.uniform(size=60)] * u.deg
    points = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        rng.uniform(0, 360, 120) * u.deg, offsets
    )
    lon, lat = np.r_[ra, points.ra.deg], np.r_[dec, points.dec.deg]
    chunks = cover([Cone(ra, dec, radius), Cone(lon[1], lat[1], radius / 5)], grid)
    chunks = [*grid.divide(chunks[0], 3), *chunks[1:]]
    counts = sum(selected(grid.condition(c, NAMES), lon, lat).astype(int) for c in chunks)
    assert (counts == 1).all()


@pytest.mark.parametrize("name", ["gdr2_sm.fits", "gdr3_sm.fits"])
def test_real_ids_hold_their_pixel_and_real_tables_have_the_columns(data, name):
    table = Table.read(data / "formats" / name, unit_parse_strict="silent")
    table.rename_columns(table.colnames, [column.lower() for column in table.colnames])
    ids, ra, dec = (np.asarray(table[column]) for column in NAMES)
    assert set(UNITS) <= set(table.colnames)
    assert ids_follow_positions(ids, ra, dec)
    assert not ids_follow_positions(ids, ra, dec - 0.2)
