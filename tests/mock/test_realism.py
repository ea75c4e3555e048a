"""Skies seen through maps of dust, counts and scans, with the halo's large structures."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

from vmduck import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.mock.sky import mock_sky
from vmduck.skymaps import read_map

CONE = [(150.0, 30.0, 2.0)]


def pixels(path, nside=8, **columns):
    pd.DataFrame({"pixel": np.arange(12 * nside**2), **columns}).to_parquet(path)
    return path


def labelled(cones, **options):
    sky = mock_sky(cones, seed=1, **options)
    return sky.stars.to_pandas().merge(sky.truth.to_pandas(), how="left")


def test_a_galactic_fits_map_and_an_equatorial_table_agree_with_astropy(tmp_path):
    lon, lat = hp.pix2ang(32, np.arange(12 * 32**2), lonlat=True)
    hp.write_map(tmp_path / "b.fits", lat, coord="G", dtype=float)
    lon, lat = hp.pix2ang(32, np.arange(12 * 32**2), nest=True, lonlat=True)
    pixels(tmp_path / "b.parquet", 32, b=SkyCoord(lon, lat, unit="deg").galactic.b.deg)
    sky = SkyCoord([10, 150, 359.9], [5, 30, -60], unit="deg")
    for name in ("b.fits", "b.parquet"):
        found = read_map(tmp_path / name, "ebv").at(unit_vectors(sky.ra.deg, sky.dec.deg))
        np.testing.assert_allclose(found, sky.galactic.b.deg, atol=0.1)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"pixel": range(50), "ebv": 0.1}, "not a whole sky"),
        ({"pixel": [0] * 48, "ebv": 0.1}, "once each"),
        ({"pixel": range(48), "ebv": np.nan}, "lacks 48"),
        ({"pixel": range(48), "ebv": "thick"}, "holds text"),
        ({"pixel": range(48), "a": 1, "b": 2}, "no column 'ebv'"),
    ],
)
def test_a_bad_map_is_explained(tmp_path, columns, cause):
    pd.DataFrame(columns).to_csv(tmp_path / "m.csv", index=False)
    with pytest.raises(VmduckError, match=cause):
        mock_sky(CONE, seed=1, dust_map=tmp_path / "m.csv")


def test_dust_reddens_and_counts_scale(tmp_path):
    clear, dusty = (
        labelled(CONE, dust_map=pixels(tmp_path / f"{ebv}.parquet", ebv=ebv)) for ebv in (0.0, 0.3)
    )
    edges = [
        stars.query("parallax < 0.5 and 16 < phot_g_mean_mag < 18").bp_rp.quantile(0.1)
        for stars in (clear, dusty)
    ]
    assert edges[1] - edges[0] == pytest.approx(1.35 * 0.3, abs=0.05)
    counts = pixels(tmp_path / "n.parquet", sources=6000 * hp.nside2pixarea(8, degrees=True))
    assert len(labelled(CONE, count_map=counts)) == pytest.approx(0.81 * 6000 * 4 * np.pi, rel=0.05)


def test_errors_have_their_stated_covariance_unless_the_solution_is_bad(tmp_path):
    """A cluster with no spread of its own shows the errors alone."""
    from vmduck.mock.cluster import ClusterSpec

    pattern = {"parallax_pmra_corr": 0.5, "parallax_pmdec_corr": -0.3, "pmra_pmdec_corr": -0.6}
    sizes = dict.fromkeys(["scans", "parallax_error", "pmra_error", "pmdec_error"], 1.0)
    cluster = ClusterSpec("c", 150, 30, 0.01, 10, (3, 4), 8000, dispersion=0)
    scans = pixels(tmp_path / "s.parquet", **pattern, **sizes)
    stars = labelled(
        CONE, clusters=[cluster], density=0, release="dr3", scan_map=scans, bad_solutions=0.05
    )
    true = {"parallax": 0.1 - 0.017, "pmra": 3, "pmdec": 4}
    pulls = pd.DataFrame({c: (stars[c] - true[c]) / stars[f"{c}_error"] for c in true})
    good = stars.ruwe < 1.25
    for name in pattern:
        a, b, _ = name.split("_")
        assert (pulls[a] * pulls[b])[good].mean() == pytest.approx(stars[name].mean(), abs=0.05)
    assert pulls[good].std().to_numpy() == pytest.approx(1, abs=0.05)
    assert (~good).mean() == pytest.approx(0.05, abs=0.01) and pulls[~good].std().min() > 2


def test_dr4_is_deeper_and_sharper():
    dr3, dr4 = (labelled(CONE, release=release) for release in ("dr3", "dr4"))
    assert len(dr4) > len(dr3) and dr4.pmra_error.median() < 0.45 * dr3.pmra_error.median()


def test_the_large_structures_lie_and_move_as_the_real_ones_do():
    """Sagittarius's trailing arm near (20, -5) has a proper motion of about (-0.4, -2.7)."""
    arm = labelled([(20, -5, 2)], substructure=True, release="dr3").query("name == 'Sagittarius'")
    assert len(arm) > 200
    assert arm[["pmra", "pmdec"]].median().to_numpy() == pytest.approx([-0.4, -2.7], abs=0.6)
    ring = labelled([(112, 38, 1)], substructure=True)
    assert (ring.name == "Monoceros").sum() > 100
    assert labelled([(0, -70, 1)], substructure=True).name.isna().all()


def test_sagittarius_follows_its_real_giants(data):
    from vmduck.mock.structures import _SAGITTARIUS

    giants = pd.read_parquet(data / "objects/sagittarius_giants.parquet")
    lon, lat = _SAGITTARIUS.to_stream(giants.ra, giants.dec)
    arms = (np.abs(lon) > 30) & (np.abs(lon) < 120)
    assert abs(np.median(lat[arms])) < 2 and np.percentile(np.abs(lat[arms]), 68) < 7


def test_real_satellites_have_their_places_and_motions(data):
    stars = labelled([(229, 0, 1)], satellites=data / "objects/satellites.csv", release="dr3")
    own = stars.query("name == 'Palomar 5'")
    assert 100 < len(own) < 1500
    middle = own[["ra", "dec", "pmra", "pmdec"]].median().to_numpy()
    assert middle == pytest.approx([229.02, -0.12, -2.73, -2.65], abs=0.15)
