"""Where the reddening comes from."""

import sys
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import vmduck
from tests.helpers import CENTRES, frame, rows
from vmduck.pipeline import dust
from vmduck.pipeline.graph import search_graph
from vmduck.settings.file import SettingsFile
from vmduck.settings.sections import Settings

PLACED = """
    SELECT offset_to_dec((cell_phi + 0.5) / 8, (cell_lam + 0.5) / 8, dec) AS dec, ebv
    FROM reddening JOIN patches USING (patch_id)
"""


def ramp(dec):
    return (dec + 40) / 200


def reddened(folder, source, until="track_stars"):
    settings = {"dust.source": source, "track.scan_seeds": 0}
    return vmduck.build(folder, patches=CENTRES[:1], settings=settings, until=until).made


def test_a_map_moves_the_colour_cut_of_tracks_alone_and_counts_by_its_contents(copy, tmp_path):
    dec = hp.pix2ang(16, np.arange(12 * 16**2), nest=True, lonlat=True)[1]
    table = pd.DataFrame({"pixel": np.arange(len(dec)), "ebv": ramp(dec)})
    table.to_parquet(tmp_path / "it's.parquet")
    made = reddened(copy, tmp_path / "it's.parquet").keys()
    assert {"reddening", "track_stars"} <= made and not {"fiducial_stars", "scores"} & made
    cells, stars = frame(copy, PLACED), frame(copy, "FROM track_stars")
    np.testing.assert_allclose(cells.ebv, ramp(cells.dec), atol=0.002)
    np.testing.assert_allclose(stars.map_ebv, ramp(stars.dec), atol=0.003)
    cut = Settings().track
    colour = stars.bp_rp - 1.35 * stars.map_ebv
    assert colour.between(cut.min_colour - 0.001, cut.max_colour + 0.001).all()
    assert stars.bp_rp.max() > cut.max_colour + 0.1
    table.assign(ebv=0.0).to_parquet(tmp_path / "it's.parquet")
    assert "reddening" in vmduck.build(copy, until="reddening").made
    assert not rows(copy, "FROM reddening")


def test_a_column_is_used_where_the_stars_have_one(small_sky, tmp_path):
    stars = small_sky.stars.to_pandas()[::3]
    vmduck.ingest(tmp_path, stars.assign(ebv=ramp(stars.dec)))
    vmduck.build(tmp_path, settings={"search.min_stars": 999_999}, until="stars")
    reddened(tmp_path, "column")
    found = frame(tmp_path, "FROM track_stars")
    np.testing.assert_allclose(found.map_ebv, ramp(found.dec), atol=0.004)


def test_dustmaps_is_asked_in_its_own_terms(copy, monkeypatch):
    """With a stand-in for the package, whose maps cannot be downloaded in a test."""
    stand_in = SimpleNamespace(SFDQuery=lambda: lambda place: ramp(place.dec.deg))
    monkeypatch.setitem(sys.modules, "dustmaps.sfd", stand_in)
    reddened(copy, "dustmaps:sfd", "reddening")
    dust._query.cache_clear()
    cells = frame(copy, PLACED)
    np.testing.assert_allclose(cells.ebv, ramp(cells.dec), atol=0.001)


@pytest.mark.parametrize(
    ("source", "remedy"), [("planck", "one of stars"), ("dustmaps:csfd", "pip install")]
)
def test_a_source_that_cannot_be_read_is_refused_and_not_saved(copy, source, remedy, monkeypatch):
    monkeypatch.setitem(sys.modules, "dustmaps.csfd", None)
    with pytest.raises(vmduck.VmduckError, match=remedy):
        reddened(copy, source)
    assert "dust" not in (copy / "vmduck.toml").read_text()


def test_a_map_needs_values_only_at_the_stars_and_its_options_go_with_it(copy, tmp_path, caplog):
    path = tmp_path / "part.fits"
    pixels = hp.query_disc(64, hp.ang2vec(*CENTRES[0], lonlat=True), np.radians(15), inclusive=True)
    values = np.full(12 * 64**2, hp.UNSEEN)
    values[pixels] = 3.1 * ramp(hp.pix2ang(64, pixels, lonlat=True)[1])
    values[pixels[900]] = hp.UNSEEN
    hp.write_map(path, values, partial=True, column_names=["A_V"], dtype=float)
    with pytest.raises(vmduck.VmduckError, match=r"--set dust\.frame=galactic"):
        reddened(copy, path, "reddening")

    def build(frame):
        settings = {"dust.source": path, "dust.frame": frame}
        vmduck.build(copy, patches=CENTRES[:1], settings=settings, until="reddening")

    with pytest.raises(vmduck.VmduckError, match=r"no value for .* stars of patch"):
        build("galactic")
    with caplog.at_level("INFO", "vmduck"):
        build("C")
    assert "as A_V / 3.1" in caplog.text and "take the values around them" in caplog.text
    cells = frame(copy, PLACED)
    middles = (np.arange(-120, 120) + 0.5) / 8
    assert len(cells) == (np.hypot(*np.meshgrid(middles, middles)) < 15.5).sum()
    np.testing.assert_allclose(cells.ebv, ramp(cells.dec), atol=0.005)
    assert SettingsFile(copy, {"dust.source": path}).settings.dust.frame == "icrs"
    assert SettingsFile(copy, {"dust.source": "none"}).settings.dust.frame == "auto"


def test_only_a_map_that_is_now_read_otherwise_has_a_new_fingerprint(tmp_path):
    def read(column, **changes):
        path = tmp_path / f"{column}.fits"
        hp.write_map(path, np.full(48, 0.1), coord="G", column_names=[column], overwrite=True)
        values = SettingsFile(tmp_path, {"dust": {"source": path, **changes}}).values
        return search_graph().maker["reddening"].settings_read(values).keys()

    assert read("EBV") == {"dust.source", "dust.checksum", "seed"}
    assert "dust.reading" in read("A_V") and "dust.reading" in read("EBV", ordering="nested")
