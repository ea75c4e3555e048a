"""Made-up maps in the layouts that users meet, against astropy's frames and healpy's files."""

import gzip

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from vmduck import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.skymaps.options import MapFile
from vmduck.skymaps.quantities import COUNTS, REDDENING
from vmduck.skymaps.reading import read_map

NSIDE, N = 16, 12 * 16**2
RA, DEC = np.array([10, 150, 359.9]), np.array([5, 30, -60])
FRAMES = {"G": "galactic", "C": "icrs", "E": "barycentricmeanecliptic"}


def truth(ra, dec):
    return 0.1 + unit_vectors(ra, dec) @ [0.03, 0.04, 0.05]


def on_pixels(frame="G", nest=True):
    place = hp.pix2ang(NSIDE, np.arange(N), nest=nest, lonlat=True)
    sky = SkyCoord(*place, unit="deg", frame=FRAMES[frame]).icrs
    return truth(sky.ra.deg, sky.dec.deg)


EBV = on_pixels()


def table(*columns, **keywords):
    """Each column is a name, values, and perhaps a unit and a description."""
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(c[0], "E", c[2] if c[2:] else None, array=c[1] + np.zeros(N)) for c in columns]
    )
    for k, column in enumerate(columns, start=1):
        hdu.header.comments[f"TTYPE{k}"] = "".join(column[3:])
    keywords = {"ORDERING": "NESTED", "COORDSYS": "G", "NSIDE": NSIDE} | keywords
    hdu.header.update({key: word for key, word in keywords.items() if word})
    return hdu


def saved(folder, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(folder / "map", overwrite=True)
    return folder / "map"


def read_right(given):
    said = []
    sky = read_map(MapFile.parse(given), REDDENING, said.append)
    np.testing.assert_allclose(sky.at(unit_vectors(RA, DEC)), truth(RA, DEC), atol=5e-4)
    return " ".join(said)


@settings(max_examples=15)
@given(st.sampled_from([*FRAMES]), st.booleans(), st.booleans(), st.integers(0, 2))
def test_any_file_of_healpy_gives_the_same_sky(tmp_path_factory, frame, nest, partial, place):
    path, ebv = tmp_path_factory.mktemp("map") / "a.fits.gz", on_pixels(frame, nest)
    columns = [("TAU353", ebv / 1.49e4), ("TEMP", 0 * ebv + 20)]
    columns.insert(place, ("EBV", ebv))
    names, maps = zip(*columns, strict=True)
    maps = np.array(maps)
    maps[:, ebv > 0.168] = hp.UNSEEN
    hp.write_map(path, maps, nest, float, coord=frame, partial=partial, column_names=[*names])
    assert "read from EBV. Not used: TAU353, TEMP" in read_right(path)


@pytest.mark.parametrize(
    ("hdus", "options", "said"),
    [
        ([table(("EBV", EBV))], "", ""),
        ([table(("A_V", 3.1 * EBV, "mag"))], "", "as A_V / 3.1"),
        ([table(("meanAv", 3100 * EBV, "mmag"))], "", "from mmag, as A_V / 3.1"),
        ([table(("A(G)", 2.7 * EBV))], "", "as A_G / 2.7"),
        ([table(("E(BP-RP)", 1.35 * EBV))], "", "/ 1.35"),
        ([table(("T", 3.1 * EBV, "", "A_V from E(B-V)"))], "", "/ 3.1"),
        ([table(("T", 3.1 * EBV), EXTNAME="AV")], "", "/ 3.1"),
        ([table(("T", EBV, "", "a 0.5 deg map"))], "", "does not say"),
        ([table(("e_EBV", 0.01), ("AV", 1), ("E(B-V)", EBV))], "", "from E(B-V)."),
        ([table(("EBV", np.nan), ("AV", 3.1 * EBV))], "", "from AV"),
        ([table(("AV_DL", 6 * EBV), ("AV_RQ", 3.1 * EBV))], "[column=av_rq]", "from AV_RQ"),
        ([table(("MASK", 1)), table(("EBV", EBV))], "", "EBV (extension 2)"),
        ([table(("EBV", EBV)), table(("EBV", 1))], "", "[extension=NUMBER]"),
        ([table(("EBV", 1)), table(("EBV", EBV), EXTNAME="NEW")], "[extension=new]", ""),
        ([table(("EBV", EBV), COORDSYS="C")], "[frame=G]", "as you asked"),
        ([table(("EBV", on_pixels(nest=False)), ORDERING=None)], "[ordering=ring]", ""),
        ([fits.ImageHDU(EBV, name="EBV")], "[ordering=nested,frame=galactic]", ""),
        (
            [
                table(
                    ("TEMPERATURE", EBV, "magnitudes"),
                    ("N_OBS", 1, "counts"),
                    COORDSYS=None,
                    SKYCOORD="Galactic",
                )
            ],
            "",
            "from TEMPERATURE",
        ),
    ],
)
def test_the_right_values_are_found_and_any_choice_is_told(tmp_path, hdus, options, said):
    found = read_right(f"{saved(tmp_path, *hdus)}{options}")
    assert said in found and bool(said) == bool(found)


@pytest.mark.parametrize(
    ("hdu", "options", "cause"),
    [
        (table(("TAU353", EBV)), "[column=TAU353]", "TAU353 is an optical depth"),
        (table(("T", EBV / 1.49e4)), "", "like an optical depth"),
        (table(("TEMPERATURE", EBV, "K_CMB")), "", "TEMPERATURE is in 'K_CMB'"),
        (table(("TEMPERATURE", 2.73), ("N_OBS", 1)), "", "like a temperature"),
        (table(("I_STOKES", EBV - 0.1)), "", "often negative"),
        (table(("EBV", 1000 * EBV)), "", "mmag"),
        (table(("A_Ks", EBV)), "", "A_Ks is an extinction"),
        (table(("AV_DL", EBV), ("AV_RQ", EBV)), "", "several .*: AV_DL, AV_RQ"),
        (table(("EBV", EBV), ORDERING=None, COORDSYS=None), "", "no ordering.*no frame"),
        (table(("EBV", EBV), ORDERING="NUNIQ"), "", "NUNIQ"),
        (table(("EBV", EBV), SKYCOORD="Celestial"), "", "not one known frame"),
        (table(("EBV", EBV), NSIDE=32), "", "NSIDE = 32"),
        (table(("EBV", EBV)), "[column=x]", "no column 'x'. It has EBV"),
        (table(("EBV", EBV)), "[extension=4]", "no extension '4'"),
        (table(("EBV", EBV)), "[frame=up]", "'up' is no frame"),
        (table(("EBV", EBV)), "[colour=red]", "one of column"),
        (fits.ImageHDU(np.ones((4, 4))), "", "projected image"),
    ],
)
def test_a_map_of_something_else_or_of_nowhere_is_refused(tmp_path, hdu, options, cause):
    with pytest.raises(VmduckError, match=cause):
        read_right(f"{saved(tmp_path, hdu)}{options}")


def test_a_damaged_file_is_explained(tmp_path):
    whole = saved(tmp_path, table(("EBV", EBV))).read_bytes()
    for content in (b"", whole[:100], whole[:9000], gzip.compress(whole)[:2000], b"PAR1", b"\0\1"):
        (tmp_path / "map").write_bytes(content)
        with pytest.raises(VmduckError, match="Cannot read the map"):
            read_right(tmp_path / "map")


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_shuffled_part_of_a_table_says_where_it_is_blank(tmp_path, separator):
    rows = pd.DataFrame({"PIXEL": np.arange(N), "E(B-V)": EBV, "nside": NSIDE, "frame": "G"})
    gap = hp.query_disc(
        NSIDE, SkyCoord(0, 0, unit="deg").galactic.cartesian.xyz.value, 0.05, nest=True
    )
    rows.loc[gap[0], "E(B-V)"] = -999
    rows.drop(gap[1:]).sample(frac=1, random_state=0).to_csv(
        tmp_path / "m.gz", sep=separator, index=False
    )
    read_right(tmp_path / "m.gz")
    sky = read_map(MapFile(tmp_path / "m.gz"), REDDENING)
    assert np.nanmin(sky.values) > 0 and not sky.check_cover(unit_vectors(RA, DEC), "stars")
    with pytest.raises(VmduckError, match=r"2 of the 3 stars, within RA 359\.5° to 0\.5°"):
        sky.check_cover(unit_vectors([359.5, 0.5, 90], [0, 0, 0]), "stars")


def test_a_density_becomes_a_count_and_dust_is_none(tmp_path):
    sky = read_map(MapFile(saved(tmp_path, table(("DENSITY", 100, "deg-2")))), COUNTS)
    np.testing.assert_allclose(sky.values, 100 * hp.nside2pixarea(NSIDE, degrees=True), rtol=1e-6)
    for name in ("DENSITY", "EBV", "T"):
        with pytest.raises(VmduckError, match=f"sources in a pixel: {name}"):
            read_map(MapFile(saved(tmp_path, table((name, EBV)))), COUNTS)
