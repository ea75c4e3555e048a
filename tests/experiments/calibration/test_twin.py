import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

from vmduck.experiments.calibration.twin import INPUTS, write_twin
from vmduck.pipeline.graph import search_graph
from vmduck.settings.sections import Settings
from vmduck.warehouse.snapshot import new_connection

MOVED = ["source_id", "pmra", "pmdec"]


def twin_of(stars, folder, seed=0, threads=1, fitted="false", dust="0"):
    """The twin of stars in which nothing was found, and those stars, in the same order."""
    graph = search_graph()
    with new_connection(graph, threads) as con:
        for name in INPUTS:
            con.execute(f"CREATE TABLE {name} AS {graph.tables[name].empty_select()}")
        con.register("given", stars)
        con.execute("INSERT INTO stars BY NAME FROM given")
        searched = f"SELECT source_id, {dust} AS map_ebv FROM stars WHERE {fitted}"
        con.execute(f"INSERT INTO track_stars BY NAME {searched}")
        write_twin(con, Settings(seed=seed), folder / "twin.parquet")
        real = con.sql("FROM stars ORDER BY dec, ra").df()
    return pd.read_parquet(folder / "twin.parquet"), real


def cap(n, seed=1):
    """Stars within 12° of the north pole."""
    rng = np.random.default_rng(seed)
    dec = np.degrees(np.arcsin(rng.uniform(np.sin(np.radians(78)), 1, n)))
    return pd.DataFrame(
        {"source_id": np.arange(n) + 10**6, "ra": rng.uniform(0, 360, n), "dec": dec}
    )


def test_the_footprint_errors_and_gradients_survive(small_sky, tmp_path):
    stars = small_sky.stars.to_pandas()
    stars = stars[~stars.source_id.isin(small_sky.truth["source_id"].to_numpy())].copy()
    stars["pmdec"] += 0.3 * stars.dec
    twin, real = twin_of(stars, tmp_path)
    pd.testing.assert_frame_equal(twin.drop(columns=MOVED), real.drop(columns=MOVED))
    assert (twin.pmra == real.pmra).mean() < 0.002
    speeds = [np.sort(np.hypot(sky.pmra, sky.pmdec)) for sky in (twin, real)]
    np.testing.assert_allclose(*speeds, rtol=1e-9)
    for column in ("dec", "phot_g_mean_mag", "bp_rp", "parallax", "pmra_error"):
        bins = pd.qcut(real[column], 4)
        ours, theirs = (sky.pmdec.groupby(bins).quantile([0.25, 0.5, 0.75]) for sky in (twin, real))
        assert np.abs(ours - theirs).max() < 0.1 * (theirs.max() - theirs.min()), column


def test_a_rotation_is_carried_across_the_pole_without_photometry_or_errors(tmp_path):
    stars = cap(8000)
    speed = np.ones(len(stars)) * units.mas / units.yr
    place = SkyCoord(stars.ra, stars.dec, unit="deg").transform_to(
        SkyCoord(0, 80, unit="deg").skyoffset_frame()
    )
    moving = SkyCoord(
        place.lon, place.lat, pm_lon_coslat=10 * speed, pm_lat=0 * speed, frame=place.frame
    ).icrs
    stars["pmra"], stars["pmdec"] = moving.pm_ra_cosdec.value, moving.pm_dec.value
    twin, real = twin_of(stars, tmp_path)
    miss = np.hypot(twin.pmra - real.pmra, twin.pmdec - real.pmdec)
    assert 0 < miss.median() < 0.2 and miss.max() < 0.8


def test_a_thin_stream_is_spread_over_degrees_and_unsearched_stars_keep_theirs_apart(tmp_path):
    stars = cap(30_000)
    height = (90 - stars.dec) * np.sin(np.radians(stars.ra))
    searched = stars.source_id % 2 == 0
    stars["pmra"], stars["pmdec"] = np.where((height.abs() < 0.2) & ~searched, 20.0, 1.0), 0.0
    stars.loc[:99, "pmra"] = np.nan
    twin, real = twin_of(stars, tmp_path, fitted="source_id % 2 = 0")
    fast = twin[np.hypot(twin.pmra, twin.pmdec) > 10]
    assert ((90 - fast.dec) * np.sin(np.radians(fast.ra))).std() == pytest.approx(2.7, abs=0.5)
    assert (real.source_id[fast.index] % 2 == 1).all()
    assert (twin.pmra.isna() == real.pmra.isna()).all()


def test_motions_that_follow_a_narrow_lane_of_dust_stay_in_it(tmp_path):
    stars = cap(30_000)
    lane = (stars.dec // 0.5) % 2 == 0
    stars["pmra"], stars["pmdec"] = np.where(lane, 5.0, 1.0), 0.0
    dust = "if(floor(dec / 0.5) % 2 = 0, 0.3, 0.05)"
    twin, real = twin_of(stars, tmp_path, fitted="true", dust=dust)
    assert np.mean((np.hypot(twin.pmra, twin.pmdec) > 3) == (real.pmra > 3)) > 0.9


def test_the_seed_alone_decides_the_twin(tmp_path):
    stars = cap(3000).assign(pmra=np.arange(3000.0), pmdec=1.0)
    first = twin_of(stars, tmp_path)[0]
    assert first.equals(twin_of(stars[::-1].copy(), tmp_path, threads=2)[0])
    assert (first.pmra != twin_of(stars, tmp_path, seed=1)[0].pmra).mean() > 0.9
