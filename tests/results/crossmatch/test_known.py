from importlib.util import find_spec

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

from vmduck.errors import VmduckError
from vmduck.results.crossmatch.galstreams import read_tracks

STEPS = ("known_tracks", "known_overlaps", "known_matches")


def arc(ra, dec, angle, start, stop, n=None):
    """A great circle through a point, at a position angle."""
    phi1 = np.linspace(start, stop, n or round(stop - start) + 1)
    points = SkyCoord(ra, dec, unit="deg").directional_offset_by(angle * u.deg, phi1 * u.deg)
    return {"phi1": phi1, "ra": points.ra.deg, "dec": points.dec.deg}


def add_patch(tables, ra, dec, coverage=(1.0,) * 4):
    tables.put("patches", {"patch_id": [1], "ra": ra, "dec": dec, "radius": 15})
    tables.put("footprints", {"patch_id": [1], "radius": 15, "coverage": [list(coverage)]})


def add_result(tables, number, points, pmra, pmdec):
    """The same points as a candidate's track and as a stream's stars."""
    rows = pd.DataFrame(points).assign(pmra=pmra, pmdec=pmdec)
    tables.put("candidates", {"candidate_id": [number]})
    tables.put("candidate_tracks", rows.assign(candidate_id=number))
    tables.put("streams", {"stream_id": [number], "significant": True})
    tables.put("stream_members", rows.assign(stream_id=number))


@pytest.mark.parametrize("centre", [(0.5, -20), (100, 86)])
def test_labels(tables, write_tracks, centre):
    def track(flags, on, angle, pmra):
        points = arc(*centre, angle, -12, 12, 500)
        return flags, on, points["ra"], points["dec"], pmra, pmra

    folder = write_tracks(
        {"A": track("1111", 1, 90, 5), "B": track("0000", 1, 0, 0), "Off": track("1111", 0, 45, 5)}
        | {"Missed": track("1111", 1, 135, -8)}
    )
    tables.put("reference_tracks", read_tracks(folder))
    add_patch(tables, *centre)
    cases = [
        (90, -8, 8, 5.3, "known", "A", ""),
        (270, -8, 8, 5, "known", "A", ""),
        (90, 2, 22, 5, "extension", "A", ""),
        (0, -8, 8, 5, "position-only", "B", ""),
        (90, -8, 8, -5, "new", "", "A"),
        (45, -8, 8, 5, "new", "", ""),
        (65, -2, 2, 5, "new", "", ""),
        (80, -10, 10, 5, "new", "", ""),
        (90, 30, 40, 5, "new", "", ""),
    ]
    for number, (angle, start, stop, pm, *_) in enumerate(cases):
        add_result(tables, number, arc(*centre, angle, start, stop), pm, pm)
    matches = tables.make(*STEPS).sort_values("result_id")
    for kind in ("candidate", "stream"):
        own = matches[matches.kind == kind]
        labels = own[["label", "name", "alongside"]].fillna("").to_numpy().tolist()
        assert labels == [list(case[4:]) for case in cases]
        assert own[f"{kind}_id"].tolist() == list(range(len(cases)))
        assert own.overlap.iloc[0] == pytest.approx(16, abs=1.1)
        assert own.pm_difference.iloc[0] == pytest.approx(0.3 * 2**0.5, abs=1e-5)
    missed = tables.make("known_missed")
    assert missed.name.tolist() == ["Missed"]
    assert missed.length[0] == pytest.approx(20, abs=0.6)


def test_only_sky_with_stars_counts_as_searched(tables, write_tracks):
    ra = np.linspace(85, 115, 300)
    folder = write_tracks({"A": ("1111", 1, ra, 1, 0, 0), "Far": ("1111", 1, ra, 40, 1, 1)})
    tables.put("reference_tracks", read_tracks(folder))
    add_patch(tables, 100, 0, coverage=[0, 0, 0, 1])  # the north-east
    tracks = tables.make("known_tracks")
    assert set(tracks.name) == {"A"}
    assert tracks.ra[tracks.searched].agg(["min", "max"]).tolist() == pytest.approx(
        [100, 110], abs=0.6
    )
    assert tracks[["pmra", "distance", "width"]].isna().all(axis=None)


def test_a_wrong_folder_is_explained(tmp_path):
    with pytest.raises(VmduckError, match="master_log"):
        read_tracks(tmp_path)


@pytest.mark.skipif(not find_spec("galstreams"), reason="galstreams is not installed")
def test_real_gd1_stars_are_gd1_and_impostors_are_not(tables, data):
    tracks = read_tracks()
    tables.put("reference_tracks", tracks)
    add_patch(tables, 146.9, 35.6)
    stars = pd.read_csv(data / "gd1/pwb18_members.csv").query("135 < ra < 160")
    phi1 = SkyCoord(stars.ra, stars.dec, unit="deg").separation(SkyCoord(130, 8, unit="deg")).deg
    points = {"phi1": phi1, "ra": stars.ra, "dec": stars.dec}
    add_result(tables, 1, points, stars.pmra, stars.pmdec)
    add_result(tables, 2, points, stars.pmra + 4, stars.pmdec + 3)
    add_result(tables, 3, arc(146.7, 33.8, 70, -8, 8), -5, -12.7)
    matches = tables.make(*STEPS).query("kind == 'stream'").sort_values("result_id")
    assert (matches.name == "GD-1").tolist() == [True, False, False]
    # Gaia-5 runs beside GD-1, and Galstreams has no proper motion for it.
    assert matches.label.tolist() == ["known", "position-only", "new"]
    assert matches.alongside.iloc[1] == "GD-1"
