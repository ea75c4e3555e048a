"""Spectra and lists go by the rules of `ingest`. Every value here is made up."""

import logging
import re

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import constants
from astropy.io import fits
from astropy.table import Table

import vmduck
from tests.helpers import rows
from vmduck.catalogs.formats.opening import short_name
from vmduck.catalogs.ingest import restore_sources
from vmduck.catalogs.reading import Catalog, read_catalog
from vmduck.catalogs.saving import save_table
from vmduck.errors import VmduckError
from vmduck.results.crossmatch.files import object_rows, star_rows
from vmduck.results.spectra import spectrum_rows
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

RA, DEC = np.array([150.5, 151.25, 152.75, 153.5]), np.array([-1.5, 2.25, -0.75, 4.5])
RV, ERROR = np.array([-42.5, 11.25, -130.75, 6.5]), np.array([1.5, 2.5, 1.25, 3.0])
FEH, FEH_ERROR = np.array([-2.25, -1.5, -1.75, -2.0]), np.array([0.125, 0.25, 0.125, 0.5])
IDS = np.array([4700000000001234560, 4700000000002345728, 4700000000003456896, 4700000000004567936])
PLACES, NONE = {"ra": RA, "dec": DEC}, np.full(4, np.nan)
ONE = np.array([np.nan, 77.0, np.nan, np.nan])
Z = 1 / constants.c.to_value("km/s")
pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")


@pytest.fixture(autouse=True)
def _notes(caplog):
    caplog.set_level(logging.INFO, "vmduck")


def spectra(path, by=None, **columns):
    options = {"by": by, "radius": 1.0, "epoch": None, "columns": columns}
    return spectrum_rows(path, "mine", "DR3", Reporter(), **options).to_pydict()


def assert_right(found, kept=slice(None)):
    assert found["rv"] == pytest.approx(RV[kept], rel=1e-6)
    assert found["rv_error"] == pytest.approx(ERROR[kept], rel=1e-6)
    assert found["ra"] == pytest.approx(RA[kept]) and found["dec"] == pytest.approx(DEC[kept])


def csv(folder, columns, places=PLACES):
    Table(places | columns).write(folder / "a.csv", overwrite=True)
    return folder / "a.csv"


def extensions(folder, **tables):
    hdus = [fits.BinTableHDU(Table(own), name=name) for name, own in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(folder / "a.fits", overwrite=True)
    return folder / "a.fits"


@pytest.mark.parametrize(
    "columns",
    [
        {"VHel": RV, "e_VHel": ERROR},
        {"radial_velocity": NONE, "radial_velocity_error": NONE, "Vrad": RV, "Vrad_err": ERROR},
        {"radial_velocity": RV + 9, "radial_velocity_error": ERROR + 9, "vr": RV, "e_vr": ERROR},
        {"rv": ONE, "rv_err": ONE, "vlos": RV, "vlos_unc": ERROR},
        {"rv": [0] * 4, "rv_err": [0] * 4, "vlos": RV, "dvlos": ERROR},
        {"rv": [-9999] * 4, "gaia_rv": ONE, "gaia_rv_error": ONE, "HRV": RV, "err": ERROR},
        {"v_gsr": RV + 99, "v_gsr_err": ERROR + 1, "v_helio": RV, "v_err": ERROR},
        {"V-R": FEH, "V": -FEH, "e_V": FEH_ERROR, "rv": list("abcd"), "Vh": RV, "error": ERROR},
        {"vhelio": RV, "vhelio_std": [0] * 4, "verr": ERROR},
        {"rv_1": NONE, "rv_err_1": NONE, "rv_2": RV, "rv_err_2": ERROR},
        {"rv [m/s]": RV * 1000, "rv_err [m/s]": ERROR * 1000},
    ],
)
def test_the_tables_own_velocities_win_and_bring_their_errors(tmp_path, columns):
    assert_right(spectra(csv(tmp_path, columns)))


def test_a_choice_is_told_and_can_be_overridden(tmp_path, caplog):
    path = csv(tmp_path, {"rv": RV + 9, "rv_err": ERROR + 9, "vhel": RV, "vhel_err": ERROR})
    assert spectra(path)["rv"] == pytest.approx(RV + 9) and "rv over vhel" in caplog.text
    assert_right(spectra(path, radial_velocity="vhel"))


def test_values_far_down_a_column_count(tmp_path):
    late = np.r_[np.full(600_000, np.nan), 5.0]
    table = pa.table({"ra": late, "dec": late, "rv": late * np.nan, "vlos": late})
    assert Catalog(table, extras=True).mapping["radial_velocity"] == "vlos"


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        *((name, RV, "GSR") for name in ("vgsr", "V_GSR", "rv_gsr", "Vgal", "vlos (GSR)")),
        *((name, RV, "LSR") for name in ("VLSR", "vrad_lsrk")),
        ("rv", RV * 1000, "m/s"),
        ("rv", RV * Z, "redshift"),
    ],
)
def test_what_is_no_heliocentric_velocity_is_refused(tmp_path, name, values, cause, is_named):
    path = csv(tmp_path, {name: values, "feh": FEH})
    with pytest.raises(VmduckError, match=cause):
        spectra(path, **({"radial_velocity": name} if is_named else {}))
    assert read_catalog(path, extras=True)["radial_velocity"].null_count == 4
    assert spectra(path, radial_velocity="none")["feh"] == pytest.approx(FEH)


@pytest.mark.parametrize(("name", "scale"), [("rv", 1000), ("z", Z)])
def test_the_remedy_in_a_refusal_works(tmp_path, name, scale):
    path = csv(tmp_path, {name: RV * scale, f"{name}_err": ERROR * scale})
    with pytest.raises(VmduckError) as refusal:
        spectra(path, radial_velocity=name)
    stated = re.search(r'--column "radial_velocity=(.*)"', str(refusal.value))[1]
    assert_right(spectra(path, radial_velocity=stated))
    stars = read_catalog(path, columns={"radial_velocity": stated}, extras=True)
    assert stars["radial_velocity_error"].to_pylist() == pytest.approx(ERROR)


@pytest.mark.parametrize(
    "style", ["fits", "votable", "ascii.ecsv", "ascii.mrt", "parquet", "hdf5", "memory"]
)
def test_descriptions_choose_and_refuse(tmp_path, style):
    table = Table(PLACES | {"RV": RV + 99, "V2": RV, "e_V2": ERROR})
    table["RV"].description = "Radial velocity of the star, in the Galactic standard of rest " * 2
    table["V2"].description = "Heliocentric radial velocity, and not the GSR one"

    def saved(name):
        if style == "memory":
            return save_table(table, tmp_path / name)
        more = {"path": "t", "serialize_meta": True} if style == "hdf5" else {}
        table.write(str(tmp_path / name), format=style, **more)
        return tmp_path / name

    assert_right(spectra(saved("both")))
    del table["V2"]
    with pytest.raises(VmduckError, match="GSR"):
        spectra(saved("one"))


def test_comments_can_give_the_frame(tmp_path, caplog):
    body = (path := csv(tmp_path, {"rv": RV})).read_text()
    path.write_text(f"# rv: velocity relative to the LSR\n{body}")
    with pytest.raises(VmduckError, match="LSR"):
        spectra(path)
    path.write_text(f"# All velocities are in the GSR.\n{body}")
    assert len(spectra(path)["rv"]) == 4 and "header mentions the Galactic" in caplog.text


@pytest.mark.parametrize(("values", "cause"), [(FEH + 7.5, r"A\(Fe\)"), (FEH * 0, "no usable")])
def test_what_is_no_metallicity_is_refused(tmp_path, values, cause):
    with pytest.raises(VmduckError, match=cause):
        spectra(csv(tmp_path, {"[Fe/H]": values}))


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ("9,9,0,500", "an error above 100 km/s: 1"),
        ("9,9,12,999", "an error above 100 km/s: 1"),
        ("9,9,0,0", "an error of 0 or less: 1"),
        ("9,9,35,-9999", "an error of 0 or less: 1"),
        ("9,9,-9999,1", "a fill value, or impossible: 1"),
        ("9,9,99.9,", "a placeholder such as 0 or 99.9: 1"),
        ("9,9,fast,1", "not a number, as in 'fast': 1"),
        ("9,9,,", "no velocity or metallicity: 1"),
        ("9,95,1,1", "position out of range: 1"),
        (",9,1,1", "no position: 1"),
        ("x,9,1,1", "ra is not a number, as in 'x': 1"),
        ("9,9,1", "wrong number of fields, as in '9,9,1': 1"),
    ],
)
def test_each_lost_row_is_counted_with_its_reason(tmp_path, caplog, cells, reason):
    path = csv(tmp_path, {"rv": RV, "rv_err": ERROR})
    path.write_text(f"{path.read_text()}{cells}\n")
    assert_right(spectra(path))
    assert reason in caplog.text and "1 rows are left out" in caplog.text


def test_a_stream_frame_is_named_as_the_cause(tmp_path):
    (path := tmp_path / "a.txt").write_text("phi1 phi2 vr err\n-6.0 0.1 -40.0 4.0\n")
    with pytest.raises(VmduckError, match=r"ra or dec, and none of ids.*stream's own frame"):
        spectra(path)
    with pytest.raises(VmduckError, match="stream's own frame"):
        spectra(path, ra="phi1", dec="phi2")


def test_desi(tmp_path, caplog):
    target = {"TARGETID": [5, 6, 7, 8], "TARGET_RA": RA, "TARGET_DEC": DEC}
    own = {"VRAD": RV, "VRAD_ERR": ERROR, "VRAD_SKEW": FEH, "FEH": FEH, "FEH_ERR": FEH_ERROR}
    flags = {"RVS_WARN": [0, 0, 4, 0], "RR_SPECTYPE": ["STAR", "STAR", "STAR", "QSO"]}
    gaia = {"SOURCE_ID": IDS, "REF_EPOCH": [2016.0] * 4, "RA": RA + 1e-5, "DEC": DEC}
    tables = {
        "RVTAB": target | own | flags,
        "SPTAB": target | {"FEH": FEH + 1, "RV_ADOP": RV + 1, "RV_ERR": ERROR, "ELEM": np.eye(4)},
        "FIBERMAP": target | {"PMRA": RV, "PMDEC": RV, "EBV": ERROR},
        "GAIA": gaia | {"RADIAL_VELOCITY": ONE, "RADIAL_VELOCITY_ERROR": ONE / 10},
    }
    path = extensions(tmp_path, **tables)
    assert_right(found := spectra(path), slice(2))
    assert found["feh"] == pytest.approx(FEH[:2])
    assert "reads RVTAB (4 rows), and not SPTAB" in caplog.text and "RVS_WARN" in caplog.text
    assert_right(spectra(path, rvs_warn="none", rr_spectype="none"))
    by_id = spectra(path, "id")
    assert by_id["listed_id"] == list(IDS[:2]) and by_id["rv"] == pytest.approx(RV[:2])
    for title in ("gaia", "4"):
        assert spectra(tmp_path / f"a.fits[{title}]")["rv"] == [77]
    assert spectra(path, radial_velocity="RV_ADOP")["rv"] == pytest.approx(RV + 1)
    with pytest.raises(VmduckError, match=r"no table 'RV'\. It has RVTAB"):
        spectra(tmp_path / "a.fits[RV]")

    bare = {"TARGETID": [5, 6, 7, 8]} | own
    assert_right(spectra(extensions(tmp_path, RVTAB=bare, FIBERMAP=tables["FIBERMAP"])))
    shuffled = Table(tables["FIBERMAP"])[::-1]
    with pytest.raises(VmduckError, match="no column for ra"):
        spectra(extensions(tmp_path, RVTAB=bare, FIBERMAP=shuffled))


def test_apogee(tmp_path):
    star = {"APOGEE_ID": list("abcd"), "RA": RA, "DEC": DEC, "GLON": DEC, "GLAT": DEC}
    star |= {"VHELIO_AVG": RV, "VSCATTER": ERROR * 3, "VERR": ERROR, "RV_FEH": FEH + 1}
    star |= {"GAIAEDR3_SOURCE_ID": IDS, "GAIAEDR3_DR2_RADIAL_VELOCITY": RV + 5}
    star |= {"GAIAEDR3_DR2_RADIAL_VELOCITY_ERROR": ERROR + 5, "PARAM": np.eye(4)}
    star |= {"M_H": FEH + 1, "M_H_ERR": FEH_ERROR / 2, "FE_H": [*FEH[:3], -9999.99]}
    star |= {"FE_H_ERR": FEH_ERROR, "ASPCAPFLAG": [0, 128, 2**23, 0]}
    found = spectra(extensions(tmp_path, STARS=star, INDEX={"PARAM_SYMBOL": ["TEFF"]}))
    assert_right(found)
    assert found["feh"] == [*FEH[:2], None, None] and found["feh_error"][:2] == [*FEH_ERROR[:2]]


def test_segue(tmp_path):
    star = {"specobjid": [1, 2, 3, 4], "FEHADOP": [FEH[0], -9999, FEH[2], -9999]}
    star |= {"FEHADOPUNC": FEH_ERROR, "FEHSPEC": FEH + 1, "ZWARNING": [0, 16, 4, 0]}
    star |= {"ELODIERVFINAL": [*RV[:3], 0], "ELODIERVFINALERR": [*ERROR[:3], 0]}
    (path := csv(tmp_path, star)).write_text("#Table1\n" + path.read_text())
    assert_right(found := spectra(path), slice(2))
    assert found["feh"] == [FEH[0], None] and found["feh_error"] == [FEH_ERROR[0], None]


def groups(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        for group, part in {"alpha": slice(1), "deep/beta": slice(1, 4)}.items():
            file.update({f"{group}/{name}": own[part] for name, own in PLACES.items()})
        file.update({"centre/ra": [1.0], "centre/dec": [1.0], "centre/radius": [1.0]})
    return folder / "a.h5"


def test_groups_of_one_layout_are_all_read_unless_one_is_named(tmp_path, caplog):
    def listed(name):
        return star_rows(tmp_path / name, "a", "DR3", Reporter())["ra"].to_pylist()

    assert listed(groups(tmp_path).name) == listed("a.h5[alpha,/deep/beta]") == list(RA)
    assert "and not centre" in caplog.text
    assert listed("a.h5[deep/beta]") == list(RA[1:])
    with pytest.raises(VmduckError, match="one at a time"):
        listed("a.h5[alpha,centre]")
    assert short_name(tmp_path / "a.h5[deep/beta]") == "a.h5[deep/beta]"


def test_tables_are_ingested_one_by_one_and_restored_as_they_were(tmp_path):
    path, folder = groups(tmp_path), tmp_path / "w"
    assert vmduck.ingest(folder, [f"{path}[alpha]", f"{path}[centre]"]).added == 2
    for part in (folder / "tables/stars").iterdir():
        part.unlink()
    with (workspace := Workspace(folder)).writing():
        restore_sources(workspace, Reporter())
    assert rows(folder, "SELECT ra FROM stars ORDER BY ra") == [(1,), (RA[0],)]
    # An earlier release read one group of the file, and recorded only its length.
    assert len(next(Catalog(path, {"ra": "ra"}, recorded_rows=3).batches()).ids) == 3


@pytest.mark.parametrize("name", ["gMAG", "GMAG", "Gmag", "G"])
def test_an_absolute_magnitude_is_not_g(tmp_path, name):
    apparent, absolute = np.array([17.0, 16.5, 18.0, 19.0]), np.array([0.5, 0.6, 3.9, 4.5])
    path = csv(tmp_path, {name: absolute, "gaia_phot_g_mean_mag": NONE, "g_mag_corr": apparent})
    assert read_catalog(path)["phot_g_mean_mag"].to_pylist() == list(apparent)
    catalog = Catalog(path := csv(tmp_path, {name: absolute}))
    assert "phot_g_mean_mag" not in catalog.mapping
    assert "absolute" in catalog.left_out["phot_g_mean_mag"]
    insisted = read_catalog(path, columns={"phot_g_mean_mag": name})
    assert insisted["phot_g_mean_mag"].to_pylist() == list(absolute)
    with pytest.raises(VmduckError, match="absolute"):
        Catalog(csv(tmp_path, {"M_G": absolute + 9}), {"phot_g_mean_mag": "M_G"})


def test_objects_take_the_names_that_are_there_and_count_their_losses(tmp_path, caplog):
    columns = {"name": pa.nulls(4, pa.string()), "cluster": ["M 5", "", "Pal 5", "M 3"]}
    pq.write_table(pa.table(PLACES | columns | {"pmra": ["1", "2", "x", "-9999"]}), tmp_path / "a")
    found = object_rows(tmp_path / "a", "a", Reporter(), radius=60).to_pydict()
    assert found["name"] == ["M 5", "Pal 5", "M 3"] and found["pmra"] == [1, None, None]
    assert "no name: 1" in caplog.text and "2 values of pmra" in caplog.text


def test_names_in_a_guessed_code_page_are_doubted(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text("name,ra,dec\nBoötes I,1,1\n", encoding="cp1252")
    assert len(object_rows(path, "a", Reporter(), radius=60)) == 1
    assert "save it as UTF-8" in caplog.text


@pytest.mark.parametrize("seed", range(40))
def test_a_table_saved_another_way_reads_the_same(tmp_path, seed):
    def any_of(*options):
        return options[rng.integers(len(options))]

    rng = np.random.default_rng(seed)
    separator = any_of(",", ";", "\t", "|", " ", ", ")
    point = "." if "," in separator else any_of(".", ",")
    encoding = any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    minus = "-" if encoding == "cp1252" else any_of("-", "\u2212", "\u2013", "\u2010", "\uff0d")
    names = any_of(
        ["name", "ra", "dec", "rv", "rv_err"],
        ["Name", "RA(deg)", "Dec(deg)", "V_hel(km/s)", "e_V_hel(km/s)"],
        ['"NAME"', '"RAJ2000"', '"DEJ2000"', '"HRV"', '"e_HRV"'],
    )
    lines = [
        *any_of([], ["Vélocités"], ["# A remark", ""]),
        any_of("", "#") + separator.join(names),
    ]
    lines += any_of([], [separator.join(["-", "deg", "deg", "km/s", "km/s"])])
    for row in zip(RA, DEC, RV, ERROR, strict=True):
        cells = (str(value).replace(".", point).replace("-", minus) for value in row)
        lines.append(separator.join(["a", *cells]))
    end = any_of("\n", "\r\n", "\r")
    (path := tmp_path / "a.txt").write_bytes((end.join(lines) + any_of("", end)).encode(encoding))
    assert_right(spectra(path))
    assert star_rows(path, "a", "DR3", Reporter())["dec"].to_pylist() == list(DEC)
    assert object_rows(path, "a", Reporter(), radius=60)["dec"].to_pylist() == list(DEC)
