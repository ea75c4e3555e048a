"""The example script and the reference page, as they are shipped."""

import runpy
import sys
from pathlib import Path

import pytest
from astropy.table import Table

import vmduck
from tests.tap_server import allow_only_loopback

ROOT = Path(__file__).parents[2]


def test_the_reference_page_is_current_and_complete():
    script = runpy.run_path(str(ROOT / "scripts/python_docs.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()
    listed = {name for names in script["GROUPS"].values() for name in names}
    assert listed == set(vmduck.__all__) - {"VmduckError", "__version__"}


@pytest.mark.slow
def test_the_script_goes_from_a_file_to_a_follow_up_list(copy, small_sky, tmp_path, monkeypatch):
    allow_only_loopback(monkeypatch)
    tracks = vmduck.export(copy, galstreams=tmp_path / "known").path
    dr3 = vmduck.export(
        copy, "FROM stars SEMI JOIN result_members USING (source_id)", tmp_path / "dr3.parquet"
    )
    targets = tmp_path / "targets.fits"
    words = [small_sky.path, copy, targets, "--tracks", tracks, "--dr3", dr3.path]
    monkeypatch.setattr(sys, "argv", ["follow_up.py", *map(str, words)])
    runpy.run_path(str(ROOT / "examples/follow_up.py"), run_name="__main__")

    found = Table.read(targets)
    truth = set(small_sky.truth["source_id"].to_pylist())
    assert len(truth.intersection(found["dr3_source_id"])) > max(10, 0.8 * len(found))
    assert found["ra"].unit == "deg" and found["phot_g_mean_mag"].max() < 19
    assert "VM-1" in vmduck.table(copy, "known_matches")["name"]
    page = (copy / "report.html").read_text(encoding="utf-8")
    for credit in ("arXiv:2303.01529", "(ESA)", "(DPAC)", f"vmduck {vmduck.__version__}"):
        assert credit in page
