import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import frame
from vmduck.catalogs.centres import paper_patches, parse_centre
from vmduck.pipeline.patches import choose_patches
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def test_the_papers_patches():
    patches = paper_patches()
    assert len(patches) == 163
    assert (patches["16"]["ra"], patches["16"]["dec"]) == pytest.approx((185.4, 50.0), abs=0.05)


@pytest.mark.parametrize("text", ["10", "a,b", "10,95", "nan,0", "1,2,3", "-5,3"])
def test_a_bad_centre_is_explained(text):
    with pytest.raises(vmduck.VmduckError, match="RA,DEC in degrees"):
        parse_centre(text)


def sky_of(keep, n=600_000, first_id=1):
    """Stars that fill the part of the sky where `keep` is true."""
    rng = np.random.default_rng(first_id)
    ra, dec = rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    stars = pd.DataFrame({"source_id": np.arange(n) + first_id, "ra": ra, "dec": dec})
    return stars[keep(SkyCoord(ra, dec, unit="deg"))]


def chosen(folder, stars=(), **options):
    """The patches that a build would search."""
    workspace = Workspace(folder)
    if len(stars):
        vmduck.ingest(folder, stars)
    manifest, config = workspace.manifest(), SettingsFile(folder, options)
    choose_patches(workspace, manifest, config.settings, Reporter())
    workspace.save_manifest(manifest)
    return pd.DataFrame(manifest.patches.values())


def cone(ra, dec, radius):
    return lambda sky: sky.separation(SkyCoord(ra, dec, unit="deg")).deg < radius


def strip(low, high):
    return lambda sky: (abs(sky.dec.deg) < 4) & (sky.ra.deg > low) & (sky.ra.deg < high)


def coordinates(rows):
    return SkyCoord(rows.ra.to_numpy(), rows.dec.to_numpy(), unit="deg")


def farthest(stars, patches):
    return coordinates(stars).match_to_catalog_sky(coordinates(patches))[1].deg.max()


@pytest.mark.parametrize(
    ("keep", "most"),
    [
        (cone(0, 90, 20), 11),
        (strip(70, 130), 5),
        (lambda sky: (abs(sky.dec.deg + 30) < 15) & (abs(sky.ra.deg - 180) > 160), 11),
        (lambda sky: cone(20, 0, 3)(sky) | cone(200, -89, 5)(sky) | cone(90, 40, 9.5)(sky), 3),
        (lambda sky: cone(40, 20, 30)(sky) & ~cone(40, 20, 26)(sky), 14),
    ],
    ids=["pole", "strip", "box across RA 0", "islands", "ring"],
)
def test_few_patches_cover_any_footprint(tmp_path, keep, most):
    stars = sky_of(keep)
    patches = chosen(tmp_path, stars)
    assert farthest(stars, patches) < 10 and len(patches) <= most


def test_a_download_of_one_of_the_papers_patches_keeps_that_patch(tmp_path):
    stars = sky_of(cone(185.4, 50.0, 15))
    patches = chosen(tmp_path, stars)
    assert 16 in set(patches.id) and farthest(stars, patches) < 10 and len(patches) <= 7


def test_a_cone_gets_one_patch_at_its_centre_and_strays_get_none(tmp_path):
    strays = sky_of(lambda sky: sky.ra.deg >= 0, n=200, first_id=10**6)
    stars = pd.concat([sky_of(cone(1.0, 60.0, 8)), strays[strays.dec < 30]])
    (patch,) = chosen(tmp_path, stars).itertuples()
    assert (patch.ra, patch.dec) == pytest.approx((1.0, 60.0), abs=0.4)


def test_a_cone_as_wide_as_a_disc_keeps_one_patch_when_stars_come_elsewhere(tmp_path):
    (first,) = chosen(tmp_path, sky_of(cone(50, -40, 10), n=1_500_000)).id
    after = chosen(tmp_path, sky_of(cone(250, 10, 5), first_id=10**7))
    assert len(after) == 2 and first in set(after.id)


def test_a_thin_part_added_beside_a_dense_one_keeps_the_patches_and_overlaps_them(tmp_path):
    before = chosen(tmp_path, sky_of(strip(70, 110)))
    thin = sky_of(strip(110, 150), n=150_000, first_id=10**6)
    after = chosen(tmp_path, thin)
    assert set(before.id) < set(after.id) and farthest(thin, after) < 10
    assert np.diff(sorted(after.ra)).max() < 17


def test_the_papers_layout_has_all_its_patches_that_hold_stars(tmp_path):
    stars = sky_of(lambda sky: sky.galactic.b.deg > 0, n=20_000)
    north = {int(name) for name in paper_patches() if int(name) < 216}
    assert set(chosen(tmp_path, stars, patch={"layout": "paper"}).id) == north


def test_patches_are_added_to_an_automatic_choice_or_a_list(tmp_path):
    def built(**options):
        vmduck.build(tmp_path, until="patches", **options)
        return set(frame(tmp_path, "FROM patches").patch_id)

    automatic = set(chosen(tmp_path, sky_of(cone(100, 0, 8))).id)
    assert built(add_patches=["104,0"]) == automatic | {10400900}
    assert built(add_patches=[(96, 0), (104, 0)]) == automatic | {10400900, 9600900}
    with pytest.raises(vmduck.VmduckError, match="No star lies"):
        built(add_patches=["300,0"])
    assert built(patches=["101,1"]) == {10100910}
    assert built(add_patches=["104,0"]) == {10100910, 10400900}
    assert built(settings={"patch.layout": "cover"}) == automatic
