import gzip
import io
import pickle

import numpy as np
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.io.votable import from_table
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st

from vmduck import VmduckError
from vmduck.catalogs.formats import fits, votable
from vmduck.catalogs.reading import read_catalog
from vmduck.catalogs.values import position_ids

IDS = [6123456789012345677, 6123456789012345679]
CLEAN = f"source_id,ra,dec,pmra\n{IDS[0]},10.5,-3.25,1.125\n{IDS[1]},11.5,4.75,\n"
EXPECTED = {"source_id": IDS, "ra": [10.5, 11.5], "dec": [-3.25, 4.75], "pmra": [1.125, None]}


def read(tmp_path, content, **options):
    path = tmp_path / "it's [a] file"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_catalog(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper().strip(),
        CLEAN.replace("pmra\n", "pmra\n,,,\n,deg,deg,mas/yr\n"),
        gzip.compress(CLEAN.replace(",\n", ",null\n").encode(), mtime=0),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Étoiles près de M5\n\n" + CLEAN).encode("cp1252"),
        "Stars by ra and dec\n" + CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , ").replace("-", "\u2212"),
        "# " + CLEAN.replace(",\n", ",nan\n").replace(",", "   "),
        CLEAN.replace(
            "source_id,ra,dec,pmra", "#INFO x\nSource,RA_ICRS,DE_ICRS,pmRA\n,deg,deg,\n---"
        ),
    ],
)
def test_text_in_any_dress_gives_the_same_stars(tmp_path, content):
    assert read(tmp_path, content).select(list(EXPECTED)).to_pydict() == EXPECTED


def written(kind, rows=300):
    rng = np.random.default_rng(0)
    table = Table({"name": ["x" * (1 + i % 7) for i in range(rows)]})
    table["SOURCE_ID"] = IDS[0] + np.arange(rows)
    table["ra"], table["dec"] = rng.uniform(0, 1, (2, rows)) * u.rad
    table["plx"] = MaskedColumn(rng.normal(size=rows), mask=np.arange(rows) % 3 == 0, unit="arcsec")
    if kind == "ecsv":
        table.write(text := io.StringIO(), format="ascii.ecsv")
        return table, text.getvalue().encode()
    file = io.BytesIO()
    if kind == "fits":
        table.write(file, format="fits")
    else:
        document = from_table(table)
        document.get_first_table().fields[0].arraysize = "*"
        document.get_first_table().fields[0]._setup({}, None)
        document.to_xml(file, tabledata_format=kind)
    return table, file.getvalue()


@pytest.mark.parametrize("kind", ["ecsv", "fits", "tabledata", "binary", "binary2"])
def test_what_astropy_writes_is_read_in_chunks_and_converted(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(votable, "CHUNK_BYTES", 1001)
    monkeypatch.setattr(fits, "CHUNK_BYTES", 1001)
    table, content = written(kind)
    got = read(tmp_path, gzip.compress(content), keep=["NAME", "absent"])
    assert got["source_id"].to_pylist() == list(table["SOURCE_ID"])
    assert got["NAME"].to_pylist() == list(table["name"])
    np.testing.assert_allclose(got["dec"], np.degrees(table["dec"].value))
    np.testing.assert_allclose(got["parallax"], table["plx"].filled(np.nan).value * 1000)
    assert got["parallax"].null_count == 100


@pytest.mark.parametrize("kind", ["fits", "tabledata", "binary2"])
def test_a_truncated_file_is_refused(tmp_path, kind):
    content = written(kind)[1]
    with pytest.raises(VmduckError, match="cut short"):
        read(tmp_path, content[: len(content) * 2 // 3])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("ra,dec\n", "no rows"),
        (CLEAN[:-8], "cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1" + bytes(50), "Parquet"),
        (pickle.dumps([1]), "pickle"),
        ("<html>Log in</html>", "web page"),
        ("ra,dec\neast,2\n", "east, which is not a number"),
        ("x,y\n1,2\n", "--column ra=NAME"),
        ("ra [km],dec\n1,2\n", "cannot be converted"),
        ("source_id,ra,dec\n6.1E+18,1,2\n", "6.1E.18, were rounded"),
        ("source_id,ra,dec\n" + "6123456789012340000,1,2\n" * 3, "rounded"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, content, cause):
    with pytest.raises(VmduckError, match=cause) as error:
        read(tmp_path, content)
    assert "\n" not in str(error.value)


def test_named_columns_and_a_derived_colour(tmp_path):
    got = read(tmp_path, "A;B;BPmag;RPmag\n-1;2;15.5;14\n", columns={"ra": "a", "dec": "b"})
    assert got.select(["ra", "dec", "bp_rp"]).to_pylist() == [{"ra": 359, "dec": 2, "bp_rp": 1.5}]


def test_tables_in_memory():
    arrow = pa.table(EXPECTED)
    quantities = QTable(Table.from_pandas(arrow.to_pandas()))
    quantities["ra"] = quantities["ra"].value * 60 * u.arcmin
    for table in (arrow, arrow.to_pandas().set_index("source_id"), quantities):
        assert read_catalog(table).select(list(EXPECTED)).to_pydict() == EXPECTED
    assert read_catalog(arrow.select(["source_id"]))["ra"].null_count == 2
    with pytest.raises(VmduckError, match="rounded"):
        read_catalog(arrow.to_pandas().astype(float))


@given(st.floats(0, 359.9), st.floats(-90, 89.9))
def test_made_up_ids_are_negative_and_tell_stars_one_mas_apart(ra, dec):
    mas = 1 / 3.6e6
    ids = position_ids(np.array([ra, ra + mas, ra]), np.array([dec, dec, dec + mas]))
    assert len(set(ids)) == 3
    assert (ids < 0).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "rows", "kind"),
    [
        ("formats/gdr2_sm.vot", 100, "votable"),
        ("formats/gdr2_sm.fits", 1000, "fits"),
        ("formats/gdr3_sm.fits", 1000, "fits"),
        ("formats/archive_result.vot", 2, "votable"),
        ("formats/archive_result.ecsv", 5, "ascii.ecsv"),
        ("formats/pal13.csv", 123, "ascii.csv"),
        ("formats/draco_gzipped.vot", 6273, "votable"),
        ("members/GD-1.fits", 1478, "fits"),
        ("objects/m5_members.ecsv", 11010, "ascii.ecsv"),
    ],
)
def test_real_files_agree_with_astropy(data, name, rows, kind):
    got, table = read_catalog(data / name), Table.read(data / name, format=kind)
    aliases = {"g": "phot_g_mean_mag"} | {f"e_{n}": f"{n}_error" for n in got.column_names}
    theirs = {aliases.get(n, n.lower()): table[n] for n in table.colnames}
    assert len(got) == rows
    assert got["source_id"].to_pylist() == list(theirs["source_id"])
    for column in set(got.column_names[1:]) & theirs.keys():
        expected = np.ma.filled(np.ma.array(theirs[column], dtype=float), np.nan)
        single = theirs[column].dtype.itemsize == 4
        np.testing.assert_allclose(got[column], np.asarray(expected), rtol=1e-7 * single)


def test_a_vizier_export_agrees_with_numpy(data):
    path = data / "formats/vizier_m87.tsv"
    got, rows = read_catalog(path), np.genfromtxt(path, delimiter=";", skip_header=3)
    assert len(got) == 10351
    for i, name in enumerate(["ra", "dec", "parallax", "pmra", "pmdec", "phot_g_mean_mag"]):
        np.testing.assert_array_equal(got[name], rows[:, i])
    np.testing.assert_array_equal(got["bp_rp"], rows[:, 6] - rows[:, 7])
