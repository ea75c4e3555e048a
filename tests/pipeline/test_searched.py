import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import CENTRES
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.searched import search_account


def account(folder):
    return search_account(open_snapshot(folder))


def field(n, ra=100.0, spread=8.0, first_id=1):
    """Simulated stars in a box of 8°, with motions uniform within `spread` of (-5, -12)."""
    rng = np.random.default_rng(first_id)
    middles = {"ra": ra, "dec": 0, "pmra": -5, "pmdec": -12}
    reaches = [4, 4, spread, spread]
    columns = {
        k: m + rng.uniform(-r, r, n) for (k, m), r in zip(middles.items(), reaches, strict=True)
    }
    return pd.DataFrame({"source_id": np.arange(n) + first_id, **columns})


def test_the_share_searched_is_that_within_the_discs(built, small_sky):
    sky = SkyCoord(small_sky.stars["ra"].to_numpy(), small_sky.stars["dec"].to_numpy(), unit="deg")
    inside = np.any([sky.separation(SkyCoord(*c, unit="deg")).deg < 10 for c in CENTRES], axis=0)
    found = account(built)
    assert (found.n_stars, found.n_searched) == (len(sky), inside.sum())
    assert (found.n_patches, found.patches_with_lines, found.patches_with_fits) == (2, 2, 2)
    share, outside = found.sentences
    assert f"{inside.mean():.1%}" in share and f"{(~inside).sum():,}" in outside


def test_a_search_that_never_ran_is_not_a_search_that_found_nothing(tmp_path, cli):
    vmduck.ingest(tmp_path, field(200))
    assert account(tmp_path).n_searched == 0
    out = cli("build", "-w", tmp_path).out
    assert "Searched 0%" in out and "where no search ran: 200" in out
    assert "line search did not run in any patch" in out and "they need 300 stars" in out
    assert "No streams" not in out and "No candidates" not in out


def test_warnings_that_differ_by_a_number_are_merged(tmp_path):
    stars = [field(1000, spread=1), field(1500, ra=200, spread=1.2, first_id=10_000)]
    result = vmduck.build(
        tmp_path, stars, settings={"search.min_stars": 5000}, until="search_regions"
    )
    (empty,) = (warning for warning in result.warnings if "`search_regions` is empty" in warning)
    (tight,) = (warning for warning in result.warnings if "no background" in warning)
    assert empty.startswith("Patches") and "span only 2.0 to 2.4 mas/yr" in tight
    assert account(tmp_path).warnings == result.warnings
    assert "has not got that far" in account(tmp_path).sentences[-1]


@pytest.mark.parametrize("name", ["gd1/strip.parquet", "formats/draco_gzipped.vot"])
def test_real_uncut_motions_are_not_called_tight(data, tmp_path, name):
    warnings = vmduck.build(tmp_path, data / name, until="patch_stars").warnings
    assert not any("no background" in w or "search.width" in w for w in warnings)


def test_the_first_format_has_an_account_that_needs_no_heavy_import(tmp_path):
    with zipfile.ZipFile(
        Path(__file__).parents[1] / "end_to_end/formats/workspace-1.zip"
    ) as archive:
        archive.extractall(tmp_path)
    script = """
import sys
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.searched import search_account
found = search_account(open_snapshot(sys.argv[1]))
assert 0 < found.n_searched <= found.n_stars and found.patches_with_fits == 1
assert not {"torch", "great_expectations"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "workspace"], check=True)
