"""Files that could be misread in silence, or refused for a wrong cause. All stars are made up."""

import gzip
import json
import logging

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from pyarrow import feather

import vmduck
from tests.helpers import rows
from vmduck.catalogs.finding import expand
from vmduck.catalogs.reading import Catalog, read_catalog
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

IDS = [4700000000001234560, 4700000000002345728, 4700000000003456896, 4700000000004567936]
UNITS = {"ra": "deg", "dec": "deg", "parallax": "mas", "pmra": "mas/yr", "pmdec": "mas/yr"}
VALUES = {
    "source_id": IDS,
    "ra": [150.1, 150.2, 150.3, 150.4],
    "dec": [35.1, -0.2, 35.3, 35.4],
    "parallax": [0.11, None, 0.13, 0.14],
    "pmra": [-5.1, None, -5.3, -5.4],
    "pmdec": [-12.1, None, -12.3, -12.4],
    "phot_g_mean_mag": [18.1, 18.2, 18.3, 18.4],
    "bp_rp": [0.61, 0.62, None, 0.64],
}


def table():
    columns = {
        name: MaskedColumn(
            [v or 0 for v in own], mask=[v is None for v in own], unit=UNITS.get(name)
        )
        for name, own in VALUES.items()
    }
    return Table(columns)


def text(blank="", separator=",", **changes):
    columns = {name: own for name, own in (VALUES | changes).items() if own is not None}
    lines = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(
        separator.join(blank if v is None else str(v) for v in line) + "\n" for line in lines
    )


def assert_right(source, names=tuple(VALUES), **options):
    read = read_catalog(source, **options).to_pydict()
    assert read["source_id"] == (IDS if "source_id" in names else [None] * 4)
    for name in set(names) - {"source_id"}:
        assert read[name] == pytest.approx(VALUES[name], abs=2e-5), name


def written(tmp_path, content, name="stars.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("style", "options"),
    [
        ("parquet", {}),
        ("fits", {}),
        ("fits", {"serialize_method": "data_mask"}),
        ("hdf5", {"path": "a/stars", "serialize_meta": True}),
        ("votable", {"tabledata_format": "binary2"}),
        ("ascii.ecsv", {"serialize_method": "data_mask"}),
        ("ascii.mrt", {}),
        ("ascii.ipac", {}),
        ("ascii.fixed_width", {}),
        ("ascii.fixed_width_two_line", {}),
        ("ascii.commented_header", {}),
    ],
)
def test_what_astropy_writes_keeps_its_masks(tmp_path, style, options):
    table().write(tmp_path / "stars", format=style, **options)
    assert_right(tmp_path / "stars")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_resaved_text_reads_alike(tmp_path, encoding, ending):
    printed = "\n".join(table().pformat(max_width=-1)) + "\n"
    forms = [text(separator=s) for s in ",;\t|"] + [text("...", " "), "# " + text(), printed]
    forms += [printed.replace("     --", " " * 7).replace("   --", " " * 5)]
    forms += [text(separator=";").replace(".", ",")]
    for form in forms:
        assert_right(written(tmp_path, form.replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize("blank", ["…", "—", "cdots", r"\nodata", r"\N", "-9999", "1e20", "99.99"])
def test_marks_of_absence_become_null(tmp_path, blank):
    assert_right(written(tmp_path, text(blank)))


def test_fill_values_are_counted_and_rare_measurements_stay(tmp_path):
    odd = {"pmra": [-802.8, 0, -9999, 0], "pmra_error": [0.1, 0, 9999, 0.1], "bp_rp": None}
    odd |= {"BPmag": [18.6, 99.99, 0, 18.6], "RPmag": [18, 99.99, 18, 18.6]}
    catalog = Catalog(written(tmp_path, text(**odd)))
    (batch,) = catalog.batches()
    np.testing.assert_allclose(batch.values["pmra"], [-802.8, np.nan, np.nan, 0])
    np.testing.assert_allclose(batch.values["bp_rp"], [0.6, np.nan, np.nan, 0])
    assert (catalog.blanked["pmra"], catalog.blanked["pmra_error"]) == (2, 2)


def test_units_in_voparquet_are_converted(tmp_path):
    header = '<VOTABLE><FIELD name="ra" unit="rad"/><FIELD name="dec" unit="rad"/></VOTABLE>'
    stars = pa.table({name: np.radians(VALUES[name]) for name in ("ra", "dec")})
    pq.write_table(
        stars.replace_schema_metadata({"IVOA.VOTable-Parquet.content": header}), tmp_path / "s"
    )
    assert_right(tmp_path / "s", ["ra", "dec"])


def test_a_short_row_of_units_is_set_right_or_refused(tmp_path):
    body = "".join(
        f"{k}\t{a}\t{d}\t1\n"
        for k, (a, d) in enumerate(zip(VALUES["ra"], VALUES["dec"], strict=True))
    )
    assert_right(written(tmp_path, "No\tra\tdec\tplx\n(deg)\t(deg)\t(mas)\n" + body), ["ra", "dec"])
    with pytest.raises(VmduckError, match="2 cells for 4 columns"):
        read_catalog(written(tmp_path, "No\tra\tdec\tplx\ndeg\tmas\n" + body))
    with pytest.raises(VmduckError, match="different units"):
        read_catalog(written(tmp_path, "No\tra\tdec\tplx\n\tdeg\tmas\t\n" + body))


def test_positions_in_other_forms(tmp_path):
    sky = SkyCoord(VALUES["ra"], VALUES["dec"], unit="deg")
    none, (sign, d, m, s) = {"ra": None, "dec": None}, sky.dec.signed_dms
    parts = dict(zip(["RAh", "RAm", "RAs"], sky.ra.hms, strict=True))
    parts |= {"DE-": np.where(sign < 0, "-", "+"), "DEd": d, "DEm": m, "DEs": s}
    forms = [
        {
            "ra": sky.ra.to_string(u.hour, sep=sep, precision=4),
            "dec": sky.dec.to_string(sep=sep, precision=3),
        }
        for sep in (":", " ", "fromunit")
    ]
    forms += [none | {"l": sky.galactic.l.deg, "b": sky.galactic.b.deg}, none | parts]
    forms += [forms[0] | {"RAdeg": VALUES["ra"], "DEdeg": VALUES["dec"]}]
    for ra, dec in (("RA (J2016.0)", "Dec (J2016.0)"), ("ra_epoch2016", "dec_epoch2016")):
        forms += [none | {ra: VALUES["ra"], dec: VALUES["dec"]}]
    for form in forms:
        assert_right(written(tmp_path, text(**form)))
    with pytest.raises(VmduckError, match="Galactic"):
        read_catalog(written(tmp_path, text(**forms[3])), columns={"ra": "l", "dec": "b"})


def test_other_containers(tmp_path):
    arrow, plain = pa.table(VALUES), table().filled(-9999).as_array()
    feather.write_feather(arrow, tmp_path / "feather")
    records = {
        "metadata": [{"name": n} for n in VALUES],
        "data": list(zip(*VALUES.values(), strict=True)),
    }
    for name, content in (
        ("archive", records),
        ("records", arrow.to_pylist()),
        ("columns", VALUES),
    ):
        written(tmp_path, gzip.compress(json.dumps(content).encode()), name)
    other = fits.table_to_hdu(Table({"key": ["a"], "value": [1]}))
    fits.HDUList([fits.PrimaryHDU(), other, fits.table_to_hdu(table())]).writeto(tmp_path / "later")
    np.save(tmp_path / "fields.npy", plain)
    np.savez(tmp_path / "columns.npz", **{name: plain[name] for name in VALUES})
    with h5py.File(tmp_path / "group", "w") as file:
        file.update({f"stars/{name}": plain[name] for name in VALUES})
    with h5py.File(tmp_path / "pandas", "w") as file:
        file["df/block0_items"], file["df/block0_values"] = [b"source_id"], np.c_[IDS]
        file["df/block1_items"] = np.array(list(VALUES)[1:], "S")
        file["df/block1_values"] = np.column_stack([plain[name] for name in list(VALUES)[1:]])
    for path in tmp_path.iterdir():
        assert_right(path)


def test_a_plain_array_needs_names_and_a_pickle_is_never_opened(tmp_path):
    names = ["pmdec", "pmra", "dec", "ra", "bp_rp", "phot_g_mean_mag"]
    np.save(path := tmp_path / "patch.npy", np.array([VALUES[name] for name in names], float).T)
    with pytest.raises(VmduckError, match=r"NumPy array.*--column pmdec=0 --column pmra=1"):
        read_catalog(path)
    assert_right(path, names, columns={name: str(k) for k, name in enumerate(names)})
    np.save(path, np.array([{"ra": 1}]), allow_pickle=True)
    with pytest.raises(VmduckError, match="never opened"):
        read_catalog(path)


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"phot_g_mean_mag": None, "gmag": [1] * 4, "Gmag": VALUES["phot_g_mean_mag"]}, False),
        ({"phot_g_mean_mag": None, "g": [1] * 4, "gaia_g": VALUES["phot_g_mean_mag"]}, False),
        ({"pmra": [9] * 4, "pmra_gaia": VALUES["pmra"]}, False),
        ({"source_id": [1, 2, 1, 2], "gaia_source_id": IDS}, False),
        (
            {
                "source_id": None,
                "Source": ["SEGUE"] * 4,
                "designation": [f"Gaia DR3 {i}" for i in IDS],
            },
            False,
        ),
        ({"ra_x": [1] * 4}, True),
    ],
)
def test_gaias_column_wins(tmp_path, columns, doubt):
    assert_right(path := written(tmp_path, text(**columns)))
    assert bool(Catalog(path).doubts) == doubt


def test_a_surveys_g_alone_is_not_taken_for_gaias(tmp_path):
    catalog = Catalog(written(tmp_path, text(phot_g_mean_mag=None, g=[19] * 4, r=[18] * 4)))
    assert "phot_g_mean_mag" not in catalog.mapping and "survey's g" in catalog.doubts[0]
    assert "pmra" not in Catalog(catalog.path, {"pmra": "none"}).mapping


def test_a_failed_votable_is_refused_in_the_services_words(tmp_path):
    table().write(path := tmp_path / "a.vot", format="votable")
    failure = '<INFO name="QUERY_STATUS" value="ERROR">Out of time</INFO></RESOURCE>'
    for content in (
        path.read_text().replace("</RESOURCE>", failure),
        f"<VOTABLE><RESOURCE>{failure}",
    ):
        with pytest.raises(VmduckError, match="Out of time"):
            read_catalog(written(tmp_path, content))


def test_rows_that_only_share_an_id_are_kept(tmp_path, caplog):
    folder, serial = tmp_path / "w", {"source_id": [1, 2, 1, 2]}
    assert vmduck.ingest(folder, written(tmp_path, text(**serial))).added == 4
    assert "2 rows" in caplog.text and "no duplicates" in caplog.text
    moved = text(**serial, dec=[35.1, -0.2, 35.3, 36])
    assert vmduck.ingest(folder, written(tmp_path, moved, "b.csv")).added == 1
    placeholders = text(source_id=[IDS[0], -9999, 0, 999999], ra=[1, 2, 3, 4])
    assert vmduck.ingest(folder, written(tmp_path, placeholders, "c.csv")).added == 4
    assert rows(folder, "SELECT count(*) FROM stars WHERE source_id BETWEEN -1e9 AND 1e9") == [(2,)]


def test_ids_that_passed_through_a_float_are_flagged_and_never_join_others(tmp_path, caplog):
    rounded = written(tmp_path, text(source_id=[int(float(i)) for i in IDS]), "rounded.csv")
    with caplog.at_level(logging.WARNING, "vmduck"):
        assert vmduck.ingest(tmp_path / "alone", rounded).added == 4
    assert "floating point" in caplog.text
    vmduck.ingest(tmp_path / "mixed", written(tmp_path, text()))
    with pytest.raises(VmduckError, match="floating point"):
        vmduck.ingest(tmp_path / "mixed", rounded)
    assert rows(tmp_path / "mixed", "SELECT count(*) FROM stars") == [(4,)]


@pytest.mark.parametrize(
    ("columns", "release"),
    [
        ({"source_id": None, "GaiaDR2": IDS}, "DR2"),
        ({"source_id": [f"Gaia EDR3 {i}" for i in IDS]}, "DR3"),
        ({"ref_epoch": [2017.5] * 4}, "DR4"),
    ],
)
def test_the_release_is_told(tmp_path, columns, release):
    catalog = Catalog(written(tmp_path, text(**columns)))
    next(catalog.batches())
    assert catalog.release == release


def test_a_release_can_be_stated_later(tmp_path, caplog):
    path, folder = written(tmp_path, text()), tmp_path / "w"
    vmduck.ingest(folder, path)
    with caplog.at_level(logging.WARNING, "vmduck"):
        vmduck.ingest(folder, path, release="dr4")
    assert rows(folder, "SELECT release FROM ingests") == [("DR4",)] and "draft" in caplog.text
    with pytest.raises(VmduckError, match=r"DR3.*DR4"):
        vmduck.ingest(folder, written(tmp_path, text(ref_epoch=[2016.0] * 4), "b.csv"))


def test_the_shared_examples_are_read_or_refused_for_their_true_cause(data):
    right = read_catalog(data / "faults/base.csv").to_pydict()
    refused = {
        "error_tail.vot": "QUERY_STATUS=ERROR",
        "error_only.vot": "Job ran past its time limit",
        "patch.npy": "NumPy array",
    }
    nulls = {
        "astropy_masked.parquet": "parallax1 pmra1 pmdec1 bp_rp1",
        "sentinels.csv": "parallax1 pmra1 pmdec1 phot_g_mean_mag2 bp_rp2",
        "zero_with_zero_error.csv": "parallax1 pmra1 pmdec1",
        "missing_dots.csv": "parallax1 pmra1 pmdec1",
        "id_minus9999.csv": "source_id1 source_id2 source_id3",
    }
    skipped = ("sentinel_bp_rp.csv", "serial_a.csv", "serial_b.csv", "dr3.csv", "id_named_dr3.csv")
    skipped += ("ids_float_rounded.csv",)
    for path in [*data.glob("faults/[1-68]-*/*.*"), *data.glob("faults/*/hats")]:
        if path.name in refused:
            with pytest.raises(VmduckError, match=refused[path.name]):
                read_catalog(path)
        elif path.name not in skipped:
            (file,) = expand([path], path / "none", Reporter())
            read = read_catalog(file).to_pydict()
            for name in (name for name in right if any(read[name]) and any(right[name])):
                blank = nulls.get(path.name, "").split()
                wanted = [None if f"{name}{k}" in blank else v for k, v in enumerate(right[name])]
                wanted = wanted[: len(read[name])]
                assert read[name] == (
                    wanted if name == "source_id" else pytest.approx(wanted, abs=1e-5)
                ), path
