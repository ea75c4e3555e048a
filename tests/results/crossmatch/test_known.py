from importlib.util import find_spec

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

from vmduck.errors import VmduckError
from vmduck.results.crossmatch.galstreams import package_folder, read_tracks
from vmduck.results.crossmatch.satellites import read_objects

STEPS = ("known_overlaps", "known_passes", "known_matches")


def arc(ra, dec, angle, start, stop, n=None):
    """A great circle through a point, at a position angle."""
    phi1 = np.linspace(start, stop, n or round(stop - start) + 1)
    points = SkyCoord(ra, dec, unit="deg").directional_offset_by(angle * u.deg, phi1 * u.deg)
    return {"phi1": phi1, "ra": points.ra.deg, "dec": points.dec.deg}


def add_patch(tables, ra, dec, coverage=(1.0,) * 4):
    tables.put("patches", {"patch_id": [1], "ra": ra, "dec": dec, "radius": 15})
    tables.put("footprints", {"patch_id": [1], "radius": 15, "coverage": [list(coverage)]})


def add_result(tables, number, points, pmra, pmdec, **candidate):
    """The same points as a candidate's track and as a stream's stars."""
    rows = pd.DataFrame(points).assign(pmra=pmra, pmdec=pmdec)
    tables.put("candidates", {"candidate_id": [number]} | candidate)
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
        (45, -8, 8, 5, "known", "Off", ""),
        (90, 15, 23, 5, "extension", "A", ""),
        (90, 15, 23, -5, "new", "", ""),
        (0, 15, 23, 5, "new", "", ""),
        (0, 8, 60, 5, "new", "", ""),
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
    missed = tables.make("known_tracks", "known_missed")
    assert missed.name.tolist() == ["Missed"]
    assert missed.length[0] == pytest.approx(20, abs=0.6)


def line(angle, start, stop, pm, on=1, centre=(100, 0)):
    points = arc(*centre, angle, start, stop, 200)
    return "1111", on, points["ra"], points["dec"], pm, pm


def labels(tables, *columns):
    rows = tables.make(*STEPS).query("kind == 'candidate'").sort_values("result_id")
    return rows[["label", "name", *columns]].fillna("").to_numpy().tolist()


def test_the_logs_width_comes_before_the_summarys(write_tracks):
    widths = {"A": (6, 0.5), "B": (-1, 0.5), "C": (-9, 0.5)}
    tracks = read_tracks(write_tracks(dict.fromkeys(widths, line(0, 0, 5, 1)), widths)).to_pandas()
    assert tracks.groupby("name").width.max().fillna(0).tolist() == [6, 0.5, 0]


def test_both_widths_count(tables, write_tracks):
    tracks = {"Wide": line(90, -40, 40, 2), "Thin": line(90, -40, 40, -6)}
    tables.put("reference_tracks", read_tracks(write_tracks(tracks, {"Wide": (6, 0)})))
    cases = [(8, 90, 2, 0.2), (0, 0, 2, 1.5), (0, 0, 2, 0.2), (1.5, 90, -6, 1), (1.5, 90, -6, 0.2)]
    for number, (dec, angle, pm, width) in enumerate(cases):
        add_result(tables, number, arc(100, dec, angle, -8, 8), pm, pm, width=width)
    assert labels(tables, "basis") == [
        ["known", "Wide", "track"],
        ["known", "Wide", "wide"],
        ["new", "", ""],
        ["known", "Thin", "track"],
        ["new", "", ""],
    ]


def test_a_stream_is_shown_once_and_a_long_candidate_may_hold_two(tables, write_tracks):
    tracks = {"A": line(90, -8, 8, -9), "A.2": line(90, -12, 12, 5, on=0), "B": line(90, 30, 36, 5)}
    tracks |= {"Lost": line(0, -8, 8, 1), "Lost.2": line(0, -12, 12, 1, on=0)}
    tables.put("reference_tracks", read_tracks(write_tracks(tracks)))
    add_patch(tables, 100, 0)
    add_result(tables, 1, arc(100, 0, 90, -50, 50), 5, 5)
    assert labels(tables, "also_follows", "alongside") == [["extension", "A", "B", ""]]
    assert set(tables.make("known_tracks").track) == {"A.2-T", "Lost-T"}
    assert tables.make("known_missed").length.tolist() == pytest.approx([16], abs=0.1)


def test_clusters_and_their_tails(tables, write_tracks):
    tables.put("reference_tracks", read_tracks(write_tracks({"Far": line(0, 50, 60, 1)})))
    objects = {"name": ["Listed", "Seen", "Faint"], "ra": [0.1, 200, 250], "entry": [1, 2, 3]}
    pm = [4, None, None]
    same = {"catalog": "mine", "dec": 30, "radius": 0.5}
    tables.put("reference_objects", objects | same | {"pmra": pm, "pmdec": pm})
    pmra, pmdec = np.random.default_rng(1).normal(4, [0.3] * 40 + [6] * 40, (2, 80))
    tables.put("stars", {"ra": [200] * 40 + [250] * 40, "dec": 30, "pmra": pmra, "pmdec": pmdec})
    cases = [
        (0.1, -8, 8, 4, False, "extension", "Listed", "tail"),
        (0.1, 1.5, 12, 4, False, "extension", "Listed", "tail"),
        (0.1, 5, 15, 4, False, "new", "", ""),
        (0.1, -8, 8, 6, False, "new", "", ""),
        (0.1, -3, 3, 4, True, "known", "Listed", "object"),
        (0.1, -1, 1, 4, False, "known", "Listed", "object"),
        (0.1, -1, 1, 6, True, "new", "", ""),
        (200, -8, 8, 4, False, "extension", "Seen", "tail"),
        (200, -8, 8, 6, False, "new", "", ""),
        (250, -1, 1, 4, True, "position-only", "Faint", "object"),
        (250, -8, 8, 4, False, "new", "", ""),
    ]
    for number, (ra, start, stop, pm, clump, *_) in enumerate(cases):
        add_result(tables, number, arc(ra, 30, 70, start, stop), pm, pm, is_clump=clump)
    found = labels(tables, "basis", "reason")
    assert [row[:3] for row in found] == [list(case[5:]) for case in cases]
    assert "tail of Listed" in found[0][3]
    assert "Faint, whose motion is not known" in found[-1][3]


def test_an_older_copy_of_the_tracks_works_and_asks_to_be_replaced(tables, write_tracks):
    tracks = read_tracks(write_tracks({"A": line(90, -12, 12, 5)}))
    tables.put("reference_tracks", tracks.drop_columns(["is_default", "pm_width"]))
    add_patch(tables, 100, 0)
    add_result(tables, 1, arc(100, 0, 90, -8, 8), 5, 5)
    [(label, name, reason)] = labels(tables, "reason")
    assert (label, name) == ("known", "A")
    assert "crossmatch galstreams` again" in reason
    assert set(tables.make("known_tracks").name) == {"A"}


@pytest.mark.skipif(not find_spec("galstreams"), reason="galstreams is not installed")
def test_galstreams_clusters_are_where_harris_has_them():
    objects = read_objects(package_folder(None)).to_pandas().set_index("name")
    omega = SkyCoord(objects.ra["NGC 5139"], objects.dec["NGC 5139"], unit="deg")
    assert omega.separation(SkyCoord("13h26m47.24s -47d28m46.5s")).deg < 0.01
    assert objects.radius["LMC"] == pytest.approx(200 / 60)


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
    # Gaia-5, which has no proper motions, runs beside GD-1 for too little of the way to count.
    assert matches.label.tolist() == ["known", "new", "new"]
    assert matches.alongside.iloc[1] == "GD-1"
    assert "Gaia-5" in set(tables.con.table("known_overlaps").df().query("stream_id == 2").name)
