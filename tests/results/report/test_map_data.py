"""The page's map, against astropy's frames and the area of a cap."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.results.report.helpers import plant_long_candidate
from vmduck.results.report.explorer.map_data import map_data
from vmduck.results.report.results import load_results


def area_of(ring):
    x, y = ring["x"].values, ring["y"].values
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_both_frames_show_the_whole_sky_with_the_same_searched_area(built):
    figures = vmduck.figures(built)
    _, track = plant_long_candidate(figures.con, (180, 40))
    data = map_data(figures.con, load_results(figures.con), *figures._portraits.whole_sky())
    places = SkyCoord(track["ra"], track["dec"], unit="deg")
    areas = []
    for name, frame, middle in (("equatorial", "icrs", 180), ("galactic", "galactic", 0)):
        assert data[name]["whole"]
        drawn, seen = data[name]["results"]["candidate-1"], places.transform_to(frame).spherical
        x, y = (drawn[axis].values[np.isfinite(drawn[axis].values)] for axis in "xy")
        # Mollweide's projection, backwards.
        theta = np.arcsin(np.radians(y) / np.sqrt(2))
        latitude = np.degrees(np.arcsin((2 * theta + np.sin(2 * theta)) / np.pi))
        longitude = middle - np.pi * x / (2 * np.sqrt(2) * np.cos(theta))
        np.testing.assert_allclose(latitude, seen.lat.deg, atol=0.01)
        np.testing.assert_allclose((longitude - seen.lon.deg + 180) % 360, 180, atol=0.05)
        areas.append(sum(area_of(part[0]) for part in data[name]["searched"]))
    assert areas[0] == pytest.approx(areas[1], rel=0.05) and 200 < areas[0] < 2 * 314
