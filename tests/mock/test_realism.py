"""Skies seen through maps of dust, counts and scans, with the halo's large structures."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

from vmduck import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.mock.sky import mock_sky
from vmduck.mock.survey import _SCAN_COLUMNS

CONE = [(150.0, 30.0, 2.0)]


def pixels(path, nside=8, **columns):
    pd.DataFrame({"pixel": np.arange(12 * nside**2), **columns}).to_parquet(path)
    return path


def labelled(cones, **options):
    sky = mock_sky(cones, seed=1, **options)
    return sky.stars.to_pandas().merge(sky.truth.to_pandas(), how="left")


def test_maps_need_values_only_in_the_cones_and_take_options(tmp_path, cli):
    near = np.sort(
        hp.query_disc(32, unit_vectors(150, 30), np.radians(2), inclusive=True, nest=True)
    )
    columns = {"ebv": 0.2, "sources": 9000} | dict.fromkeys(_SCAN_COLUMNS, 0.3)
    whole, part = pixels(tmp_path / "whole.parquet", 32, **columns), tmp_path / "part.csv"
    pd.DataFrame({"hpx": near, "nside": 32, **columns}).to_csv(part)
    told = f"{part}[ordering=nested,frame=icrs]"
    first, second = (
        labelled(CONE, dust_map=path, count_map=path, scan_map=path) for path in (whole, told)
    )
    pd.testing.assert_frame_equal(first, second)
    command = ("mock", tmp_path / "sky.parquet", "--radius", 2, "--dust-map")
    assert "`[ordering=nested]` after the file's name" in cli(*command, part).err
    refusal = cli(*command, told, "--patch", "154,30").err
    assert "E(B-V) is read from ebv" in refusal and "has no value for" in refusal


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"pixel": range(50), "ebv": 0.1}, "not a whole sky"),
        ({"pixel": [0] * 48, "ebv": 0.1}, "once each"),
        ({"pixel": range(48), "ebv": np.nan}, "ebv is blank"),
        ({"pixel": range(48), "ebv": "thick"}, "holds text"),
        ({"pixel": range(48), "a": 1, "c": 0.5}, "no column 'ebv'"),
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
