"""A build says what it leaves out of a crowded sky."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import frame, rows
from tests.pipeline.test_searched import field

NO_SEEDS = {"search.min_stars": 999_999, "track.scan_seeds": 0}


def test_overfull_windows_and_a_magellanic_cloud_are_left_out_and_named(tmp_path):
    stars = field(6000).eval("ra = 80.9 + 2 * (ra - 100)").eval("dec = dec - 59")
    settings = {"search.min_stars": 500, "search.max_stars": 2000, "dust.source": "none"}
    vmduck.build(tmp_path, stars, patches=[(81, -59)], settings=settings, until="search_regions")
    warnings = "\n".join(vmduck.build(tmp_path, until="reddening").warnings)
    ((full,),) = rows(tmp_path, "SELECT count(*) FROM pm_windows WHERE n_stars > 2000")
    assert f"skips {full} windows" in warnings and "Magellanic Cloud" in warnings

    vmduck.build(tmp_path, settings={"track.scan_seeds": 0}, until="track_stars")
    lmc = SkyCoord(80.9, -69.8, unit="deg")
    beyond = SkyCoord(stars.ra, stars.dec, unit="deg").separation(lmc).deg - 10
    searched = stars.source_id.isin(frame(tmp_path, "FROM track_stars").source_id)
    assert (searched == (beyond > 0))[np.abs(beyond) > 0.02].all() and not searched.all()


def test_a_crowded_patch_loses_only_stars_of_its_commonest_kinds_and_says_so(tmp_path):
    stars = field(30_000).eval("ra = 100 + (ra - 100) / 4").eval("dec = dec / 4")
    common, rng = np.arange(len(stars)) % 10 > 0, np.random.default_rng(0)
    stars["phot_g_mean_mag"] = np.where(common, 19.2, rng.uniform(14, 19, len(stars)))
    stars["bp_rp"] = np.where(common, 0.95, rng.uniform(0, 1.6, len(stars)))
    settings = {"dust.source": "none", "track.mask_radius": 0} | NO_SEEDS
    whole = vmduck.build(
        tmp_path, stars, patches=[(100, 0)], settings=settings, until="track_stars"
    )
    every = frame(tmp_path, "FROM track_stars")
    assert (every.kept_share == 1).all() and "thinned" not in "".join(whole.warnings)

    result = vmduck.build(tmp_path, settings={"track.max_stars": 9000}, until="track_stars")
    kept = frame(tmp_path, "FROM track_stars")
    assert len(kept) == pytest.approx(9000, rel=0.03)
    assert (1 / kept.kept_share).sum() == pytest.approx(len(every), rel=0.04)
    rare = set(every.source_id) - set(stars.source_id[common])
    assert len(rare) == 3000 and rare <= set(kept.source_id)
    assert f"use {100 / (1 / kept.kept_share).mean():.0f}% of the stars" in "".join(result.warnings)
