"""The SQL tables of a finished search, against the same steps done in numpy and astropy."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Galactocentric, SkyCoord

import vmduck
from tests.helpers import CENTRES, CLUSTER, QUICK, STREAM, frame, rows
from vmduck.experiments.injection.recovery import match_truth
from vmduck.pipeline.cuts import FIDUCIAL_IDS

PATCH = 35600700


@pytest.fixture(scope="module")
def patch(small_sky):
    stars = small_sky.stars.to_pandas().astype({"pmra": float, "pmdec": float, "parallax": float})
    stars = stars[stars.parallax < 1]
    sky = SkyCoord(
        stars.ra.values * u.deg,
        stars.dec.values * u.deg,
        pm_ra_cosdec=stars.pmra.values * u.mas / u.yr,
        pm_dec=stars.pmdec.values * u.mas / u.yr,
    )
    centre = SkyCoord(*CENTRES[0], unit="deg")
    local = sky.transform_to(centre.skyoffset_frame())
    stars = stars.assign(
        r=sky.separation(centre).deg, phi=local.pm_lon_coslat.value, lam=local.pm_lat.value
    )
    return stars[stars.r < 15]


def ids(folder, table):
    return {i for (i,) in rows(folder, f"SELECT source_id FROM {table} WHERE patch_id = {PATCH}")}


def test_a_patch_across_ra_zero_has_the_distant_stars_within_its_radius(built, patch):
    assert patch.ra.min() < 1 and patch.ra.max() > 359
    assert ids(built, "patch_stars") == set(patch.source_id)


@pytest.mark.parametrize("centre", [(30.0, 90.0), (200.0, -82.0), (0.0, 70.0)])
def test_patches_at_the_poles_lose_no_star(tmp_path, centre):
    rng = np.random.default_rng(1)
    ra, dec = rng.uniform(0, 360, 20_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 20_000)))
    stars = pd.DataFrame({"source_id": np.arange(len(ra)) + 1, "ra": ra, "dec": dec})
    stars.assign(pmra=1.0, pmdec=2.0).to_parquet(tmp_path / "s.parquet")
    vmduck.build(tmp_path / "w", tmp_path / "s.parquet", patches=[centre], until="patch_stars")
    inside = SkyCoord(ra, dec, unit="deg").separation(SkyCoord(*centre, unit="deg")).deg < 15
    got = rows(tmp_path / "w", "SELECT source_id FROM patch_stars ORDER BY 1")
    assert [i for (i,) in got] == list(stars.source_id[inside])


def test_fiducial_stars_pass_the_papers_cuts(built, patch):
    good = ((patch.parallax > 0) & (patch.parallax_error / patch.parallax < 0.2)).values
    distance = 1 / (patch.parallax + 2 * patch.parallax_error).values[good] * u.kpc
    sky = SkyCoord(patch.ra.values[good] * u.deg, patch.dec.values[good] * u.deg, distance)
    z = sky.transform_to(Galactocentric(galcen_distance=8 * u.kpc, z_sun=15 * u.pc)).z
    in_disc = np.zeros(len(patch), bool)
    in_disc[good] = abs(z) <= 2 * u.kpc
    keep = (patch.r < 10) & (patch.phot_g_mean_mag < 20.2) & patch.bp_rp.between(0.5, 1)
    keep &= ~((patch.phi.abs() < 2) & (patch.lam.abs() < 2))
    assert (keep & in_disc).sum() > 100
    assert ids(built, "fiducial_stars") == set(patch.source_id[keep & ~in_disc])
    assert ids(built, FIDUCIAL_IDS) == ids(built, "fiducial_stars")


def test_search_regions_are_the_windows_with_enough_stars(built, patch):
    want = [
        (axis, low, n)
        for axis in ("lam", "phi")
        for low in range(-90, 90, QUICK["search.step"])
        if (n := patch[axis].between(low, low + 6, inclusive="left").sum())
        >= QUICK["search.min_stars"]
    ]
    query = f"SELECT axis, pm_min, n_stars FROM search_regions WHERE patch_id = {PATCH}"
    assert len(want) > 8
    assert rows(built, query + " ORDER BY sr_id") == want


def test_each_roi_keeps_its_highest_scores(built):
    scores, top = frame(built, "FROM scores"), frame(built, "FROM roi_stars")
    rois = frame(built, "FROM rois")
    assert len(rois) > 30
    for roi in rois.itertuples():
        own = scores[scores.sr_id == roi.sr_id]
        own = own[(own.pm_across >= roi.pm_min) & (own.pm_across < roi.pm_max)]
        assert len(own) == roi.n_stars >= QUICK["roi.min_stars"]
        best = own.sort_values(["rank_score", "source_id"], ascending=[False, True]).head(100)
        assert set(top.source_id[top.roi_id == roi.roi_id]) == set(best.source_id)


def test_overlaps_count_repeated_stars_as_the_paper_does(built):
    stars = frame(built, "FROM protocluster_stars")
    pairs = frame(built, "FROM protocluster_overlaps")
    assert len(pairs)

    def overlap(a, b):
        a, b = (np.repeat(s.source_id.values, s.copies.values) for s in (a, b))
        return max(np.isin(a, b).mean(), np.isin(b, a).mean())

    for pair in pairs.itertuples():
        a, b = (stars[stars.protocluster_id == i] for i in (pair.protocluster_id, pair.other_id))
        assert pair.f_top == pytest.approx(overlap(a, b))
        assert pair.f_line == pytest.approx(overlap(a[a.on_line], b[b.on_line]))


def test_the_stream_is_linked_across_both_patches(built, small_sky):
    top = frame(built, "FROM streams WHERE stream_id = 1").iloc[0]
    members = frame(built, "FROM stream_members WHERE stream_id = 1")
    truth = small_sky.truth.to_pandas()
    assert members.source_id.isin(truth.source_id[truth.kind == "stream"]).mean() > 0.8
    assert top.n_patches == 2 and 24 < top.length < 32
    assert members.phi2.std() < 0.4
    parts = frame(
        built, "FROM protostreams JOIN stream_protostreams USING (protostream_id, patch_id)"
    )
    best = parts[parts.stream_id == 1].groupby("patch_id").sigma.max()
    assert top.sigma == pytest.approx(np.hypot(*best))


def test_the_cluster_is_found_and_its_regions_have_no_lines(built):
    (found,) = rows(built, "SELECT ra, dec FROM compact_objects")
    assert found == pytest.approx((CLUSTER.ra, CLUSTER.dec), abs=0.1)
    vetoed = "FROM rois SEMI JOIN vetoes USING (sr_id)"
    assert rows(built, vetoed)
    assert not rows(built, f"{vetoed} SEMI JOIN lines USING (roi_id)")


def test_the_stream_is_the_one_candidate_and_the_masked_cluster_is_none(built, small_sky):
    (top,) = frame(built, "FROM candidates").itertuples()
    assert top.n_patches == 2 and not top.is_clump and top.expected_false < 1e-6
    assert (top.width, top.pmra, top.pmdec) == pytest.approx((STREAM.width, *STREAM.pm), rel=0.2)
    found = match_truth(vmduck.connect(built), small_sky.truth).by_name["stream"]
    assert found.candidate.purity > 0.9 and found.candidate.completeness > 0.9
    assert found.candidate.completeness > found.stream.completeness
    near = f"angular_separation(ra, dec, {CLUSTER.ra}, {CLUSTER.dec}) < 0.25"
    assert rows(built, f"FROM fiducial_stars WHERE {near}")
    assert not rows(built, f"FROM track_stars WHERE {near}")
