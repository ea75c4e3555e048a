"""Exports, as the tools that astronomers use read them."""

import io
import shutil
import subprocess
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import ascii, fits, votable
from astropy.io.votable.ucd import check_ucd
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils import minversion
from hypothesis import given
from hypothesis import strategies as st
from mocpy import MOC

import vmduck
from tests.helpers import CENTRES, frame
from tests.results.export.test_exporting import AWKWARD
from vmduck.pipeline.graph import search_graph
from vmduck.results.crossmatch.galstreams import read_tracks
from vmduck.results.export import ucds
from vmduck.results.export.mrt import write_mrt
from vmduck.results.observing import OBSERVING_LIST

TABLES = [*search_graph().tables.values(), OBSERVING_LIST]


@pytest.fixture(scope="module")
def orbited(built, tmp_path_factory):
    folder = shutil.copytree(built, tmp_path_factory.mktemp("orbited") / "w")
    vmduck.orbits(folder, quiet=True)
    return folder


def header(path):
    if path.suffix == ".parquet":
        meta = pq.read_metadata(path).metadata
        assert meta[b"IVOA.VOTable-Parquet.version"] == b"1.0"
        path = io.BytesIO(meta[b"IVOA.VOTable-Parquet.content"])
    return votable.parse(path)


def test_every_ucd_is_the_ivoas_and_belongs_to_a_column():
    found = {ucd for table in TABLES for ucd in ucds.ucds(table.columns)} - {None}
    assert [ucd for ucd in found if not check_ucd(ucd, check_controlled_vocabulary=True)] == []
    assert ucds._UCDS.keys() <= {column.name for table in TABLES for column in table.columns}


@pytest.mark.parametrize("suffix", ["vot", "parquet"])
def test_positions_are_marked_with_their_frame_and_epoch(built, tmp_path, suffix):
    query = """
        SELECT source_id, m.ra AS alpha, m.dec, c.ra AS middle, m.pmra, width_uncertainty,
            2 * m.dec AS parallax
        FROM candidate_members m JOIN candidates c USING (candidate_id)
    """
    document = header(vmduck.export(built, query, tmp_path / f"a.{suffix}").path)
    fields = document.get_first_table().fields
    assert [field.ucd for field in fields] == [
        *("meta.id;meta.main", "pos.eq.ra;meta.main", "pos.eq.dec;meta.main", "pos.eq.ra"),
        *("pos.pm;pos.eq.ra", "stat.error;phys.angSize", None),
    ]
    (system,) = {document.get_coosys_by_id(field.ref) for field in fields[1:5]}
    assert (system.system, system.epoch, fields[4].unit) == ("ICRS", "J2015.5", u.mas / u.yr)


def test_an_observing_list_has_its_own_epoch_and_another_catalogue_none(orbited, tmp_path):
    listed = vmduck.observing_list(orbited, tmp_path / "a.vot", epoch=2027.25, quiet=True)
    other = vmduck.export(orbited, "reference_stars", tmp_path / "b.vot")
    epochs = [[one.epoch for one in header(out.path).iter_coosys()] for out in (listed, other)]
    assert epochs == [["J2027.25"], [None]]


def test_the_guides_recipe_makes_the_files_of_2df_and_desi(orbited, tmp_path, monkeypatch):
    guide = (Path(__file__).parents[3] / "docs/guides/orbits.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    vmduck.observing_list(orbited, "run.fits", epoch=2027.25, quiet=True)
    exec(guide.split("```python")[-1].split("```")[0], {})
    run, desi = Table.read("run.fits"), fits.getdata("desi.fits")
    assert desi.formats == ["D", "D", "E", "E", "E", "L"] and desi["REF_EPOCH"][0] == 2027.25
    name, *place, kind, priority, _, _ = Path("targets.fld").read_text().splitlines()[0].split()
    assert (int(name), kind, priority) == (run["source_id"][0], "P", "9")
    given = SkyCoord(" ".join(place), unit=("hourangle", "deg"))
    assert given.separation(SkyCoord(run["ra"], run["dec"])[0]).arcsec < 0.1


def test_fits_has_the_ucds_too(built, tmp_path):
    path = vmduck.export(built, "SELECT dec FROM candidates", tmp_path / "a.fits").path
    assert fits.getval(path, "TUCD1", 1) == "pos.eq.dec;meta.main"


@pytest.mark.skipif(not shutil.which("stilts"), reason="STILTS is not installed")
@pytest.mark.parametrize("source", ["candidates", "candidate_members", "candidate_orbits", AWKWARD])
def test_votlint_finds_no_error(orbited, tmp_path, source):
    path = vmduck.export(orbited, source, tmp_path / "a.vot").path
    said = subprocess.run(["stilts", "votlint", path], capture_output=True, text=True, check=True)
    assert "ERROR" not in said.stdout + said.stderr


@pytest.mark.parametrize("name", ["candidates", "candidate_members", "candidate_orbits", "streams"])
def test_astropy_reads_an_mrt_back(orbited, tmp_path, name):
    path = vmduck.export(orbited, name, tmp_path / "a.mrt").path
    got, want = ascii.read(path, format="mrt"), vmduck.table(orbited, name)
    assert len(got) == len(want) > 0
    for column in want.itercols():
        own, known = got[column.name], ~np.ma.getmaskarray(column)
        assert own.unit == column.unit
        if column.dtype.kind in "bif":
            assert np.ma.getmaskarray(own).tolist() == (~known).tolist()
        if column.dtype.kind in "bi":
            assert own[known].tolist() == column[known].tolist()
        elif column.dtype.kind == "f" and known.any():
            np.testing.assert_allclose(own[known], column[known], rtol=1e-6, atol=1e-6)


KINDS = (st.integers(-(2**63), 2**63 - 1), st.floats(-1e12, 1e12), st.text("ab -", max_size=5))


@given(
    st.lists(st.tuples(*(st.none() | kind for kind in KINDS), st.just(7)), min_size=1, max_size=4)
)
def test_no_gaps_or_widths_shift_the_columns_of_an_mrt(tmp_path_factory, rows):
    columns = [
        MaskedColumn([blank if v is None else v for v in own], name, [v is None for v in own])
        for name, blank, own in zip("ixtn", (0, 0.0, "", 0), zip(*rows, strict=True), strict=True)
    ]
    path = tmp_path_factory.getbasetemp() / "any.mrt"
    write_mrt(Table(columns, meta={"comments": ["Any"]}), "None.", path)
    read = ascii.read(path, format="mrt")
    for k, (i, x, t, n) in enumerate(rows):
        got = [column.tolist()[k] for column in read.itercols()]
        assert got == [i, x and pytest.approx(x, 1e-6, 1e-6), (t or "").strip() or None, n]


def test_an_mrt_takes_awkward_values_and_refuses_no_rows(cli, built, tmp_path):
    query = f"SELECT *, 1e-30::DOUBLE * x AS \"so small\", 'inf'::FLOAT AS far FROM ({AWKWARD})"
    got = Table.read(vmduck.export(built, query, tmp_path / "a.mrt").path, format="ascii.mrt")
    assert got["id"].tolist() == [2**53 + 1, None, 999999, -(2**63)]
    assert got["flag"].tolist() == [1, None, 0, 1] and got["name"][2] == "sigma Ori"
    assert got["so_small"].tolist() == [5e-31, None, 2e-30, 3e-30] and got["far"].mask.all()
    refused = cli("export", "-w", built, "FROM stars LIMIT 0", tmp_path / "b.mrt")
    assert refused.code == 1 and "no rows" in refused.err and not (tmp_path / "b.mrt").exists()


def test_the_moc_holds_the_searched_stars_and_no_others(cli, built, small_sky, tmp_path):
    path = tmp_path / "sky.fits"
    assert cli("export", "-w", built, "--moc", path).code == 0
    stars = SkyCoord(*(np.array(small_sky.stars[c]) for c in ("ra", "dec")), unit="deg")
    nearest = np.min([stars.separation(SkyCoord(*c, unit="deg")).deg for c in CENTRES], axis=0)
    held = MOC.load(path).contains_skycoords(stars)
    assert held[nearest < 9.7].mean() > 0.98 and not held[nearest > 10.3].any()
    vmduck.ingest(tmp_path / "w", small_sky.stars.slice(0, 50))
    for args, words in (
        ([built, "--moc", path], "--force"),
        ([built, "--moc", tmp_path / "sky.csv"], "FITS"),
        ([built, "stars", "--moc", tmp_path / "b.fits"], "apart"),
        ([tmp_path / "w", "--moc", tmp_path / "b.fits"], "vmduck build"),
    ):
        refused = cli("export", "-w", *args)
        assert refused.code == 1 and words in refused.err


def test_tracks_without_a_distance_get_the_placeholder(cli, built, tmp_path):
    for options in [[], ["--force"]]:
        said = cli("export", "-w", built, "--galstreams", tmp_path / "g", *options)
        assert said.code == 0 and "vmduck orbits" in said.err
    (summary,) = QTable.read(tmp_path / "g/tracks/track.st.VM-1.vmduck.summary.ecsv")
    pole, known = SkyCoord(summary["pole.ra"], summary["pole.dec"]), read_tracks(tmp_path / "g")
    track = SkyCoord(known["ra"], known["dec"], unit="deg")
    np.testing.assert_allclose(pole.separation(track).deg, 90, atol=2)
    assert known["distance"].null_count == len(known) and not known["pmra"].null_count


def test_galstreams_loads_the_tracks(orbited, tmp_path, monkeypatch):
    galstreams = pytest.importorskip("galstreams")
    if minversion("astropy", "8") and not minversion("gala", "1.12"):
        # With this pair, Galstreams fails on its own tracks too, in a step after reading them.
        monkeypatch.setattr("gala.coordinates.reflex_correct", lambda track: track)
    vmduck.export(orbited, galstreams=tmp_path / "g")
    monkeypatch.setattr(galstreams.core, "__file__", str(tmp_path / "g" / "core.py"))
    with pd.option_context("future.infer_string", False):  # which Galstreams needs in pandas 3
        track = galstreams.MWStreams()["VM-1-vmduck"].track
    query = "FROM candidate_tracks JOIN candidate_distances USING (candidate_id)"
    want = frame(orbited, f"{query} WHERE candidate_id = 1 ORDER BY point")
    np.testing.assert_allclose(track.distance.kpc, want["free_distance"])
    np.testing.assert_allclose(track.pm_ra_cosdec.to_value("mas/yr"), want["pmra"])
