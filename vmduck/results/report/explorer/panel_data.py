"""A result's stars and panels, as `panels.js` takes them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vmduck.results.report.explorer.packing import ids, numbers
from vmduck.results.report.hough import HoughSpace
from vmduck.results.report.marks import Band, Histogram, Line, Mark, Panel, Points
from vmduck.results.report.scene import Portrait
from vmduck.results.report.star_panels import squares, strips

MOST_MEMBERS = 10_000  # the likeliest
_LEVELS = 63  # of the colours of a Hough space
_PIXELS_A_POINT = 4 / 3

Json = dict[str, Any]


def panel_data(scene: Portrait, orbit: Sequence[Panel], n_field: int) -> Json:
    panels = {"strips": strips(scene), "squares": squares(scene), "orbit": orbit}
    shown = {name for own in panels.values() for panel in own for name in panel.stars or ()}
    decimals = dict.fromkeys(sorted(shown | {"bp_rp", "phot_g_mean_mag"}), 2)
    members = scene.members.tail(MOST_MEMBERS)
    field = scene.field[~scene.field["source_id"].isin(members["source_id"])].head(n_field)
    return {
        "members": _stars(members, decimals | {"probability": 3}),
        "field": _stars(field, decimals),
        "colour": scene.colour,
        **{place: [_panel(panel) for panel in own] for place, own in panels.items()},
    }


def _stars(stars: pd.DataFrame, decimals: dict[str, int]) -> Json:
    """In the order of their ids, they pack best."""
    stars = stars.sort_values("source_id")
    columns = {name: numbers(stars[name], places) for name, places in decimals.items()}
    return columns | {"source_id": ids(stars["source_id"])}


def _panel(panel: Panel) -> Json:
    own = {key: value for key, value in vars(panel).items() if value}
    own |= {key: numbers(value) for key, value in own.items() if key.endswith("_range")}
    own["marks"] = [glyph for mark in panel.marks for glyph in _glyphs(mark)]
    return own | ({"image": _image(panel.image)} if panel.image else {})


def _glyphs(mark: Mark) -> Iterator[Json]:
    def glyph(method: str, data: Mapping[str, ArrayLike], **style: Any) -> Json:
        """A method of Bokeh's figure, with its columns and its other arguments."""
        columns = {name: numbers(values) for name, values in data.items()}
        return {"glyph": method, "data": columns, "style": style}

    match mark:
        case Line():
            style = {
                "line_dash": mark.dash,
                "line_width": round(_PIXELS_A_POINT * mark.width_pt, 1),
            }
            words = {"label": mark.label, "name": mark.name}
            yield glyph("line", {"x": mark.x, "y": mark.y}, line_color=mark.colour, **style) | words
        case Band():
            edges = {"x": mark.x, "y1": mark.edges[0], "y2": mark.edges[1]}
            yield glyph("varea", edges, fill_color=mark.colour, fill_alpha=0.2)
        case Histogram():
            bars = {"left": mark.edges[:-1], "right": mark.edges[1:], "top": mark.heights}
            yield glyph("quad", bars, bottom=0, color=mark.colour, alpha=0.55, line_width=0)
        case Points():
            if mark.error is not None:
                low, high = np.subtract(mark.y, mark.error), np.add(mark.y, mark.error)
                bars = {"x0": mark.x, "x1": mark.x, "y0": low, "y1": high}
                yield glyph("segment", bars, line_color=mark.colour)
            style = {"marker": mark.marker, "size": round(_PIXELS_A_POINT * mark.size_pt)}
            style |= {"fill_alpha": 0, "line_width": 2} if mark.hollow else {}
            points = glyph("scatter", {"x": mark.x, "y": mark.y}, color=mark.colour, **style)
            yield points | {"label": mark.label}


def _image(hough: HoughSpace) -> Json:
    top = max(float(np.nanmax(hough.values)), 1e-9)
    levels = numbers(_LEVELS * np.clip(hough.values / top, 0, 1), 0)
    return {
        "levels": levels,
        "shape": hough.values.shape,
        "step": top / _LEVELS,
        "unit": hough.unit,
    }
