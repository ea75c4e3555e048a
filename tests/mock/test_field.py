"""Run with `-s` to print the comparisons with real fields."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.mock import catalog, frames, galaxy, sampling
from vmduck.mock.field import smooth_field

PAPER_PATCH = (185.4, 50.0)


def field(ra, dec, radius, seed=1, **options):
    return smooth_field([(ra, dec, radius)], seed=seed, **options).to_pandas()


def sky(stars):
    return SkyCoord(stars.ra.to_numpy(), stars.dec.to_numpy(), unit="deg")


def compare(real, mock, area_ratio, count_tolerance):
    print(f"\nstars: real {len(real)}, simulated {len(mock) / area_ratio:.0f}")
    assert len(mock) / area_ratio == pytest.approx(len(real), rel=count_tolerance)
    for name in real:
        gap = stats.ks_2samp(real[name], mock[name]).statistic
        quantiles = [np.percentile(t[name], [16, 50, 84]).round(2) for t in (real, mock)]
        print(name, *quantiles, f"KS {gap:.3f}")
        assert gap < 0.07


def test_resembles_the_real_field_around_m87(data):
    real = pd.read_csv(data / "formats/vizier_m87.tsv", sep=";", comment="#").iloc[2:]
    real = real.apply(pd.to_numeric, errors="coerce").dropna()
    names = {"Plx": "parallax", "pmRA": "pmra", "pmDE": "pmdec", "Gmag": "phot_g_mean_mag"}
    real = real[list(names)].rename(columns=names).assign(bp_rp=real.BPmag - real.RPmag)
    compare(real, field(187.706, 12.391, 2, release="dr3"), 4, 0.15)


def test_resembles_the_real_strip_on_gd1(data):
    columns = ["parallax", "parallax_error", "pmra", "pmdec"]
    real = pd.read_parquet(data / "gd1/strip.parquet", columns=columns)
    compare(real, field(142.15, 27.8, 2.5).query("parallax < 1"), np.pi * 2.5**2 / 20, 0.25)


def test_matches_the_counts_of_the_papers_patch():
    stars = field(*PAPER_PATCH, 15, density=0.1).query("parallax < 1")
    windows = sum(
        stars[axis].between(low, low + 6).sum() >= 2000
        for axis in ("pmra", "pmdec")
        for low in range(-60, 60)
    )
    print(f"\nstars {10 * len(stars)}, windows {windows}")
    assert 10 * len(stars) == pytest.approx(896_912, rel=0.05)
    assert 58 <= windows <= 67


def test_counts_rise_towards_the_plane_and_the_centre():
    places = SkyCoord([0, 180, 0], [90, 30, 30], unit="deg", frame="galactic").icrs
    pole, outward, inward = (len(field(p.ra.deg, p.dec.deg, 2, density=0.05)) for p in places)
    assert 1.5 * pole < outward < inward / 1.5


def test_a_seed_fixes_the_stars_whatever_the_cones():
    first = field(10, -40, 3, density=0.1, stripes=0.5)
    second = field(12, -39, 3, density=0.1, stripes=0.5)
    shared = first[sky(first).separation(SkyCoord(12, -39, unit="deg")).deg < 3]
    assert len(shared) > 1000
    assert second[second.source_id.isin(first.source_id)].values.tolist() == shared.values.tolist()
    assert not field(10, -40, 3, seed=2, density=0.1).source_id.isin(first.source_id).any()


@pytest.mark.parametrize("centre", [(0, -30), (360, 0), (0, 90), (123, -90)])
def test_cones_are_whole_across_ra_zero_and_the_poles(centre):
    stars = field(*centre, 2, density=0.1)
    middle = SkyCoord(*centre, unit="deg")
    assert np.isfinite(stars.to_numpy()).all()
    assert stars.source_id.is_unique and stars.source_id.min() > 0
    assert stars.ra.between(0, 360, inclusive="left").all()
    area = (middle.separation(sky(stars)).deg / 2) ** 2
    assert area.max() <= 1 and stats.kstest(area, "uniform").pvalue > 1e-3
    sectors, _ = np.histogram(middle.position_angle(sky(stars)).deg, 8, (0, 360))
    assert sectors.min() > 0.75 * sectors.mean()


@given(st.integers(0, hp.nside2npix(catalog.TILE_NSIDE) - 1), st.sampled_from(galaxy.COMPONENTS))
def test_the_thinning_bound_holds_on_the_edges_of_tiles_and_shells(tile, component):
    bound = sampling.density_bound(tile, component)
    for direction in hp.boundaries(catalog.TILE_NSIDE, tile, step=3, nest=True).T:
        for distance in (sampling.SHELLS[:-1], sampling.SHELLS[1:]):
            x, y, z = frames.position(direction[:, None], distance)
            assert (component.density(np.hypot(x, y), np.abs(z)) <= bound * (1 + 1e-9)).all()


def test_counts_are_poisson_about_a_smooth_surface_across_tile_edges():
    ra, dec, nside = 200, -20, 64  # where the counts change by a third across the cone
    stars = field(ra, dec, 6, density=0.3)
    cells = hp.query_disc(nside, unit_vectors(ra, dec), np.radians(5), nest=True)
    found = hp.ang2pix(nside, stars.ra, stars.dec, nest=True, lonlat=True)
    counts = np.bincount(found, minlength=12 * nside**2)[cells]
    _, x, y = frames.local_axes(ra, dec) @ hp.pix2vec(nside, cells, nest=True)
    design = np.c_[x**0, x, y, x * x, x * y, y * y]
    smooth = np.exp(design @ np.linalg.lstsq(design, np.log(counts))[0])
    assert stats.chi2.sf(((counts - smooth) ** 2 / smooth).sum(), len(cells) - 6) > 0.01
    assert stars.pmra.is_unique


@pytest.mark.parametrize("flaw", [{"dust_holes": 3}, {"stripes": 0.8}])
def test_dust_and_stripes_remove_faint_stars_in_places(flaw):
    clean = field(*PAPER_PATCH, 6, density=0.1)
    flawed = field(*PAPER_PATCH, 6, density=0.1, **flaw)
    lost = ~clean.source_id.isin(flawed.source_id)
    assert flawed.source_id.isin(clean.source_id).all()
    assert clean.phot_g_mean_mag[lost].median() > clean.phot_g_mean_mag.median() + 0.5
    share = lost.groupby(clean.source_id.to_numpy() >> 47).mean()  # cells of nside 64
    assert share.min() == 0 and share.max() > 0.1
    both = clean.merge(flawed, on="source_id")
    assert (both.pmra_error_y / both.pmra_error_x).max() > 1.2
    assert ((both.bp_rp_y - both.bp_rp_x).max() > 0.1) == ("dust_holes" in flaw)


@pytest.mark.parametrize(
    ("cones", "options", "message"),
    [
        ([], {}, "covers nothing"),
        ([(0, 91, 1)], {}, "dec of a patch"),
        ([(0, 0, np.nan)], {}, "radius"),
        ([(0, 0, 1)], {"release": "dr9"}, "dr2, dr3, dr4"),
        ([(0, 0, 1)], {"stripes": 2}, "stripes"),
        ([(266, -29, 1)], {}, "Galactic plane"),
    ],
)
def test_bad_input_is_named(cones, options, message):
    with pytest.raises(VmduckError, match=message):
        smooth_field(cones, seed=0, **options)


def test_a_tile_that_is_drawn_in_parts_is_as_full(monkeypatch):
    whole = field(*PAPER_PATCH, 2)
    monkeypatch.setattr("vmduck.mock.field._AT_ONCE", 20_000)
    parts = field(*PAPER_PATCH, 2)
    assert len(parts) == pytest.approx(len(whole), rel=0.03) and not parts.equals(whole)
    assert parts.source_id.is_monotonic_increasing and parts.source_id.is_unique
