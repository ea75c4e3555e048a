from itertools import combinations

import duckdb
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.units import deg
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text

from tests.results.report.helpers import panel
from vmduck.results.area import SearchedArea
from vmduck.results.report.labels import Label, write_labels
from vmduck.results.report.sky import sky_figure

SKIES = {
    "north": [(146.9, 35.6)],
    "across RA 0": [(356, -20), (5, -20)],
    "far south": [(200, -62), (240, -64)],
    "pole": [(40, 85)],
    "all": [(ra, dec) for ra in range(0, 360, 45) for dec in (-50, 0, 50)],
}


def sky(centres, coverage=(1.0,), ran=range(99), narrow=False):
    con = duckdb.connect()
    patches = pd.DataFrame(centres, columns=["ra", "dec"], dtype=float)
    con.from_df(patches.assign(patch_id=patches.index, radius=15.0)).create("patches")
    query = (
        "CREATE TABLE footprints AS SELECT patch_id, radius, ?::FLOAT[] AS coverage FROM patches"
    )
    con.execute(query, [list(coverage)])
    con.execute("""
        CREATE TABLE known_tracks (track TEXT, point INT);
        CREATE TABLE compact_objects (object_id INT);
        CREATE TABLE object_names (object_id INT)
    """)
    rng = np.random.default_rng(0)
    stars = SkyCoord(patches["ra"], patches["dec"], unit="deg")[:, None].directional_offset_by(
        rng.uniform(0, 360, 300) * deg, 15 * np.sqrt(rng.uniform(size=300)) * deg
    )
    stars = pd.DataFrame({"ra": stars.ra.deg.ravel(), "dec": stars.dec.deg.ravel()})
    return sky_figure(con, [], SearchedArea(con, 10, ran), stars, narrow)


def written(figure, monkeypatch):
    """Each text that is really drawn, with its box in pixels."""
    texts = []
    figure.set_dpi(100)

    def record(text, renderer):
        if text.get_text().strip() and text.get_visible():
            texts.append((text.get_text(), Text.get_window_extent(text, renderer).frozen()))

    monkeypatch.setattr(Text, "draw", record)
    FigureCanvasAgg(figure).draw()
    return texts


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("name", SKIES)
def test_each_coordinate_label_stands_on_its_line(name, narrow, monkeypatch):
    figure = sky(SKIES[name], narrow=narrow)
    ax, texts = panel(figure, "sky"), written(figure, monkeypatch)
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for _, box in texts)
    assert any(text.startswith("Right ascension") for text, _ in texts)
    found = {"ra": [], "dec": []}
    for text, box in texts:
        if text.endswith("°"):
            value = float(text[:-1].replace("−", "-"))
            lines = {"ra": (np.full(4000, value), np.linspace(-89, 89, 4000))}
            if abs(value) < 90:
                lines["dec"] = (np.linspace(0.01, 359.99, 4000), np.full(4000, value))
            gaps = {}
            for axis, line in lines.items():
                xy = np.column_stack(ax.wcs.world_to_pixel(SkyCoord(*line, unit="deg")))
                xy = ax.transData.transform(xy)
                gaps[axis] = np.nanmin(np.hypot(*(xy - np.clip(xy, box.p0, box.p1)).T))
            axis = min(gaps, key=gaps.get)
            assert gaps[axis] < 15, text
            found[axis].append((value, box))
    assert len({value for value, _ in found["ra"]}) == len(found["ra"]) >= 3
    assert len(found["dec"]) >= 2
    if name not in ("pole", "all"):
        below = [box.y1 < ax.bbox.y0 for _, box in found["ra"]]
        assert set(below) == {name != "far south"}
        leftwards = [value for value, _ in sorted(found["ra"], key=lambda pair: -pair[1].x0)]
        assert (np.diff(leftwards) % 360 < 90).all()


def test_only_the_covered_part_of_the_fiducial_disc_is_shaded():
    coverage = np.zeros((30, 30))
    coverage[:, 16:20] = 1  # 1° < λ < 5°
    ax = panel(sky([(2, 50)], coverage.ravel()), "sky")
    (shade,) = (c for c in ax.collections if c.get_gid() == "searched")
    frame = SkyCoord(2, 50, unit="deg").skyoffset_frame()
    probes = SkyCoord([0, -8, 8, 0, 0, 12] * deg, [3, 2, 4, -3, 7, 3] * deg, frame=frame)
    inside = shade.get_paths()[0].contains_points(np.column_stack(ax.wcs.world_to_pixel(probes)))
    assert inside.tolist() == [True, True, True, False, False, False]


def test_a_patch_where_no_search_ran_is_not_shaded():
    names = [text.get_text() for text in sky([(2, 50)], ran=[]).legends[0].get_texts()]
    assert names == ["Patch, not searched", "Stars"]


def test_crowded_names_do_not_overlap_and_those_left_out_are_counted():
    figure = Figure(figsize=(4, 3), dpi=100)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
    ends = np.random.default_rng(3).uniform(0.2, 0.8, (40, 2, 2))
    labels = [Label(f"Stream-{i}", np.linspace(*pair, 20), "k") for i, pair in enumerate(ends)]
    left_out = write_labels(ax, [*labels, Label("Out of view", ends[0] + 5, "k")])
    assert len(ax.texts) >= 10 and len(ax.texts) + len(left_out) == 40
    assert ax.texts[0].get_text() == "Stream-0"
    outlines = []
    for text in ax.texts:
        turn = np.exp(1j * np.radians(text.get_rotation()))
        text.set_rotation(0)
        box = text.get_window_extent(RendererAgg(400, 300, 100))
        middle = box.get_points().mean(axis=0) @ [1, 1j]
        corners = middle + turn * (box.corners()[[0, 1, 3, 2, 0]] @ [1, 1j] - middle)
        outlines.append(Path(np.column_stack([corners.real, corners.imag])))
    assert not any(a.intersects_path(b) for a, b in combinations(outlines, 2))
