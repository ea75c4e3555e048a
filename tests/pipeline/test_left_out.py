"""A build says what it leaves out of a crowded sky."""

import numpy as np
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import frame, rows
from tests.pipeline.test_searched import field


def test_overfull_windows_and_a_magellanic_cloud_are_left_out_and_named(tmp_path):
    stars = field(6000).eval("ra = 80.9 + 2 * (ra - 100)").eval("dec = dec - 59")
    settings = {"search.min_stars": 500, "search.max_stars": 2000, "dust.source": "none"}
    vmduck.build(tmp_path, stars, patches=[(81, -59)], settings=settings, until="search_regions")
    warnings = "\n".join(vmduck.build(tmp_path, until="reddening").warnings)
    ((full,),) = rows(tmp_path, "SELECT count(*) FROM pm_windows WHERE n_stars > 2000")
    assert f"skips {full} windows" in warnings and "Magellanic Cloud" in warnings

    vmduck.build(tmp_path, until="track_stars")
    lmc = SkyCoord(80.9, -69.8, unit="deg")
    beyond = SkyCoord(stars.ra, stars.dec, unit="deg").separation(lmc).deg - 10
    searched = stars.source_id.isin(frame(tmp_path, "FROM track_stars").source_id)
    assert (searched == (beyond > 0))[np.abs(beyond) > 0.02].all() and not searched.all()
