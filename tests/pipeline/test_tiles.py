"""Tiles, against astropy's separations."""

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st

import vmduck
from tests.helpers import frame, rows
from vmduck.catalogs.cells import N_CELLS, encode_cells
from vmduck.catalogs.centres import own_patches, paper_patches
from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.searched import search_account
from vmduck.pipeline.tiles import MARGIN_DEG, Tile, choose_tiles, tile_values, tiled
from vmduck.warehouse.workspace import Manifest, Part

EVERYWHERE = {"stars": [Part("f", "c", 1, meta={"cells": encode_cells(np.arange(N_CELLS))})]}


def chosen(patches, earlier=None):
    manifest = Manifest(EVERYWHERE, dict(patches))
    choose_tiles(manifest, earlier or {}, 10.0, 15.0)
    return manifest.patches


def separations(ra, dec, patches):
    centres = SkyCoord([(p["ra"], p["dec"]) for p in patches.values()], unit="deg")
    return SkyCoord(ra, dec, unit="deg")[:, None].separation(centres).deg


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0, 45, 89]))
def test_every_searched_place_is_in_the_tile_of_the_nearest_centre(seed, dec):
    rng, middle = np.random.default_rng(seed), GreatCircle.centred_on(359, dec)
    patches = chosen(own_patches(np.transpose(middle.to_sky(*rng.uniform(-14, 14, (2, 12))))))
    ra, dec = middle.to_sky(*rng.uniform(-30, 30, (2, 4000)))
    searched, apart = (
        separations(ra, dec, patches).min(1) < 10,
        separations(ra, dec, tiled(patches)),
    )
    assert apart.min(axis=1)[searched].max() < 15
    for name, own in zip(tiled(patches), apart.T, strict=True):
        tile = Tile.of(tile_values(patches, name) | {"fiducial.radius": 10.0})
        wanted = searched & (own < apart.min(axis=1) + 2 * MARGIN_DEG)
        assert (tile.holds(unit_vectors(ra, dec)) == wanted)[own < 15].all()


def test_under_half_of_the_papers_patches_have_tiles_and_more_patches_move_none():
    north = {name: p for name, p in paper_patches().items() if p["id"] < 60}
    before = chosen(north)
    assert len(tiled(before)) < len(north) / 2
    after = chosen(north | {"60": paper_patches()["61"]}, before)
    assert tiled(before).keys() <= tiled(after).keys()
    assert sum(after[name] != patch for name, patch in tiled(before).items()) <= 4


def test_overlapping_patches_search_and_store_each_star_once(tmp_path):
    rng, n = np.random.default_rng(0), 12_000
    ra, dec = to_radec(unit_vectors(rng.uniform(-9, 17, n), rng.uniform(-6, 6, n)))
    pmra, pmdec = rng.normal(0, 5, (2, n))
    stars = pd.DataFrame(
        {"source_id": np.arange(n) + 1, "ra": ra, "dec": dec, "pmra": pmra, "pmdec": pmdec}
    )
    options = {"fiducial.radius": 5, "search.min_stars": 999_999, "track.scan_seeds": 0}
    centres = [(at % 360, 0) for at in range(-3, 12, 2)]
    vmduck.build(tmp_path, stars, patches=centres, settings=options, until="track_background")
    snapshot = open_snapshot(tmp_path)
    patches, tiles = snapshot.manifest.patches, tiled(snapshot.manifest.patches)
    assert 1 < len(tiles) < len(patches)

    found = frame(tmp_path, "FROM track_stars JOIN track_background USING (patch_id, source_id)")
    searched = separations(ra, dec, patches).min(axis=1) < 5
    assert sorted(found.source_id) == list(stars.source_id[searched])
    nearest = separations(found.ra, found.dec, tiles).argmin(axis=1)
    assert list(found.patch_id) == [int(list(tiles)[k]) for k in nearest]
    # The tiles' borders do not show in the background.
    inner = found.surface_density[found.dec.abs() < 3]
    assert inner.quantile([0.02, 0.98]).tolist() == pytest.approx([n / 26 / 12] * 2, rel=0.2)
    assert rows(
        tmp_path,
        """SELECT max(abs(offset_to_dec(phi, lam, patches.dec) - star.dec)) < 1e-4
        FROM track_stars AS star JOIN patches USING (patch_id)""",
    ) == [(True,)]
    assert search_account(snapshot).patches_with_fits == len(patches)
