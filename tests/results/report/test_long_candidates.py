import numpy as np
import pytest

import vmduck
from tests.results.report.helpers import panel, plant_long_candidate, show
from vmduck.results.report.page import render
from vmduck.results.report.results import load_results


def planted(built, origin):
    figures = vmduck.figures(built)
    members, track = plant_long_candidate(figures.con, origin)
    figures.results = load_results(figures.con)
    return figures, members, track


@pytest.mark.parametrize("narrow", [False, True])
def test_every_member_of_a_long_bent_candidate_is_in_view(built, narrow):
    figures, members, track = planted(built, (0, -15))
    figure = figures._panels(figures.results[0], narrow)
    members = members[members["probability"] > 0.5]
    for name, columns in {
        "positions": ["phi1", "phi2"],
        "pmra": ["phi1", "pmra"],
        "pmdec": ["phi1", "pmdec"],
        "motions": ["pmra", "pmdec"],
        "colours": ["bp_rp", "phot_g_mean_mag"],
    }.items():
        ax, wanted = panel(figure, name), members[columns].to_numpy()
        drawn = np.asarray(ax.collections[0].get_offsets())
        assert np.abs(wanted[:, None] - drawn).sum(axis=2).min(axis=1).max() < 1e-6
        assert all(ax.bbox.contains(*point) for point in ax.transData.transform(wanted))
    assert np.std(panel(figure, "offsets").collections[0].get_offsets()[:, 1]) == pytest.approx(
        0.2, rel=0.15
    )
    band = panel(figure, "pmdec").collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(np.abs(band[:, 1] - (-8 + band[:, 0] / 15)), 0.4, atol=1e-6)
    np.testing.assert_allclose(panel(figure, "counts").lines[0].get_ydata(), track["density"])
    np.testing.assert_allclose(panel(figure, "distance").lines[0].get_ydata(), track["phi1"] / 100)
    assert panel(figure, "hough").get_title("left") == "Hough space of its members"
    ax = panel(figures._sky(narrow), "sky")
    ends = ax.get_transform("world").transform(track[["ra", "dec"]].to_numpy())
    assert all(ax.bbox.contains(*point) for point in ends)


def test_a_candidate_outside_every_patch_with_no_errors(built):
    figures, _, track = planted(built, (180, 40))
    empty = [
        "phi2",
        "path_uncertainty",
        "pmra_uncertainty",
        "pmdec_uncertainty",
        "local_width",
        "density",
        "density_uncertainty",
    ]
    figures.con.execute("DROP TABLE new_candidate_tracks")
    show(figures.con, "candidate_tracks", track.assign(**dict.fromkeys(empty, np.nan)))
    figure = figures._panels(load_results(figures.con)[0])
    assert panel(figure, "hough").texts[0].get_text() == "No line in a patch"
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["Field, a sample", "Members, paler if less likely", "Fitted track"]


def test_errors_are_shown_where_there_are_any(built):
    figures = vmduck.figures(built)
    row = figures.results[0].row
    row |= {"width": 0.2, "width_uncertainty": 0.03, "pmra": -1.5, "pmra_uncertainty": None}
    row |= {"distance_gradient": -0.012, "distance_gradient_uncertainty": 0.002}
    page = render(figures, [])
    assert "0.20 ± 0.03°" in page and "−0.0120 ± 0.0020 mag/deg" in page
    assert "<dd>−1.50 mas/yr" in page
