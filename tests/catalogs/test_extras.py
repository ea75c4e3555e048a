"""The optional columns of `stars`: reading them, and adding them to stars that lack them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

import vmduck
from vmduck.catalogs import ingest, layout
from vmduck.catalogs.extras import EXTRAS
from vmduck.catalogs.reading import Catalog, read_catalog
from vmduck.experiments.injection.coverage import _with_extras
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def sky(first, stop):
    """Simulated stars. An id always has the same values."""
    ids = np.arange(first, stop)
    table = pd.DataFrame({"source_id": ids, "ra": ids * 137.508 % 360, "dec": ids * 7.31 % 90})
    return table.assign(
        pmra=1.0, pmdec=1.0, **{n: (ids + k + 1) / 1000 for k, n in enumerate(EXTRAS)}
    )


def assert_holds(folder, expected):
    with vmduck.connect(folder) as con:
        found = con.sql("FROM stars ORDER BY source_id").df()
    assert tuple(found.columns[-len(EXTRAS) :]) == EXTRAS
    pd.testing.assert_frame_equal(found[expected.columns], expected.reset_index(drop=True))


def ingest_without_extras(folder, source, monkeypatch):
    """Leave the files and records of a release that had no optional columns."""
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "Catalog", lambda source, columns, **_: Catalog(source, columns))
        vmduck.ingest(folder, source)
    workspace = Workspace(folder)
    manifest = workspace.manifest()
    for index, part in enumerate(parts := manifest.sources["stars"]):
        pq.write_table(pq.read_table(folder / part.file).drop_columns(list(EXTRAS)), folder / "old")
        stored = workspace.store(folder / "old", "stars", "part", rows=part.rows)
        parts[index] = replace(stored, meta=part.meta | stored.meta)
    workspace.save_manifest(manifest)


def test_vizier_names_units_and_impossible_values(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "ra,dec,PlxpmRAcor,PlxpmDEcor,pmRApmDEcor,RUWE,RV [m/s],e_RV,e_B-V,E(B-V)\n"
        "1,1,0.1,-1,0.3,1.1,2000,3,9,0.05\n"
        "2,1,1.2,bad,-7,0,0,,9,-99\n"
        "3,1,,,,,0,2,9,0\n"
    )
    rows = read_catalog(path, extras=True).select(EXTRAS).to_pylist()
    assert [list(row.values()) for row in rows] == [
        [0.1, -1, 0.3, 1.1, 2, 3, 0.05],
        [None] * 7,
        [None, None, None, None, 0, 2, 0],
    ]
    assert vmduck.ingest(tmp_path / "w", path).added == 3


@pytest.mark.parametrize("name", ["ebpminrp_gspphot", "e_bp_min_rp_val", "E(BP-RP)"])
def test_gaias_own_reddening_is_taken_only_on_request(name):
    table = pd.DataFrame({"ra": [1.0], "dec": 1.0, name: 0.27})
    assert read_catalog(table, extras=True)["ebv"].null_count == 1
    mapped = read_catalog(table, columns={"ebv": name}, extras=True)
    assert mapped["ebv"].to_pylist() == pytest.approx([0.2])


def test_a_wrong_unit_is_an_error_only_in_a_column_that_was_named():
    table = Table({"ra": [1.0], "dec": [1.0], "vr": [2.0]}, units={"vr": "mag"})
    assert "'mag'" in Catalog(table, extras=True).left_out["radial_velocity"]
    with pytest.raises(vmduck.VmduckError, match="cannot be converted"):
        Catalog(table, {"radial_velocity": "vr"}, extras=True)


def test_real_members(data):
    path = data / "members/GD-1.fits"
    got, table = read_catalog(path, extras=True).to_pandas(), Table.read(path).to_pandas()
    real = table.Vr.where((table.Vr != 0) | (table.Vr_err > 0))
    np.testing.assert_allclose(got.radial_velocity, real)
    np.testing.assert_allclose(got.pmra_pmdec_corr, table.pmra_pmdec_corr)


def test_old_stars_gain_the_columns_once_and_keep_them_through_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "PART_ROWS", 100)
    w, a, b = tmp_path / "w", tmp_path / "a.parquet", tmp_path / "b.parquet"
    sky(0, 300).to_parquet(a)
    sky(250, 400).to_parquet(b)
    ingest_without_extras(w, a, monkeypatch)
    summary = vmduck.ingest(w, b)
    assert (summary.added, summary.completed) == (100, 50)
    partly = sky(0, 400)
    partly.loc[:249, list(EXTRAS)] = np.nan
    assert_holds(w, partly)

    before = Workspace(w).manifest()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Workspace, "save_manifest", lambda *_: 1 / 0)
        vmduck.ingest(w, a)
    assert Workspace(w).manifest() == before

    assert "250 stars gained" in str(vmduck.ingest(w, a))
    assert_holds(w, sky(0, 400))
    mappings = vmduck.connect(w).sql("SELECT column_mapping FROM ingests").fetchall()
    assert ["ruwe" in json.loads(text) for (text,) in mappings] == [True, True]
    before = Workspace(w).manifest()
    assert vmduck.ingest(w, [a, b]).completed == 0
    assert Workspace(w).manifest() == before

    (w / before.sources["stars"][-1].file).unlink()
    ingest.restore_sources(Workspace(w), Reporter())
    assert_holds(w, sky(0, 400))


def test_only_the_same_measurement_fills_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_RUN_ROWS", 5)
    bare = sky(0, 10).drop(columns=list(EXTRAS)).assign(radial_velocity=7.0)
    later = sky(0, 20)
    later.loc[0, "pmra"] = 2.0
    vmduck.ingest(tmp_path / "w", [bare, later])
    expected = sky(0, 20)
    expected.loc[0, list(EXTRAS)] = np.nan
    expected.loc[:9, ["radial_velocity", "radial_velocity_error"]] = 7.0, np.nan
    assert_holds(tmp_path / "w", expected)


def test_reddening_can_be_named_later_and_reaches_injected_stars(tmp_path):
    stars = sky(0, 10).assign(phot_g_mean_mag=18.0)
    table = stars.rename(columns={"ebv": "dust"})
    vmduck.ingest(tmp_path / "w", table)
    assert vmduck.ingest(tmp_path / "w", table, columns={"ebv": "dust"}).completed == 10
    assert_holds(tmp_path / "w", stars)

    new = read_catalog(stars[["ra", "dec", "phot_g_mean_mag"]].assign(ruwe=3.0), extras=True)
    got = _with_extras(vmduck.connect(tmp_path / "w"), new).to_pandas()[list(EXTRAS)]
    expected = stars.assign(ruwe=3.0, radial_velocity=np.nan, radial_velocity_error=np.nan)
    pd.testing.assert_frame_equal(got, expected[list(EXTRAS)])
