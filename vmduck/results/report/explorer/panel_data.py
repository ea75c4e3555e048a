"""A result's stars, and the panels that show them."""

from typing import Any

import numpy as np
import pandas as pd

from vmduck.results.report.explorer.marks import Mark, Panel, band, line, mark, panel, points
from vmduck.results.report.explorer.packing import numbers
from vmduck.results.report.hough import HoughSpace
from vmduck.results.report.scene import Portrait
from vmduck.results.report.strips import STRIPS, strip_names
from vmduck.results.report.style import INK, KNOWN

MOST_MEMBERS = 10_000  # the likeliest
_DECIMALS = {"phi1": 2, "phi2": 2, "pmra": 2, "pmdec": 2, "bp_rp": 2, "phot_g_mean_mag": 2}
_LEVELS = 63  # of the colours of a Hough space


def panel_data(scene: Portrait, hough: HoughSpace | None, n_field: int) -> dict[str, Any]:
    strips = [_strip(scene, name) for name in strip_names(scene)]
    decimals = _DECIMALS | ({"offset": 2} if "offsets" in strip_names(scene) else {})
    members = scene.members.tail(MOST_MEMBERS)
    field = scene.field[~scene.field["source_id"].isin(members["source_id"])].head(n_field)
    return {
        "members": _stars(members, decimals | {"probability": 3}),
        "field": _stars(field, decimals),
        "colour": scene.colour,
        "strips": strips,
        "squares": [_motions(scene), _colours(scene), _hough(hough)],
    }


def _stars(stars: pd.DataFrame, decimals: dict[str, int]) -> dict[str, Any]:
    """Ids are text, which JavaScript cannot round. In their order, they pack best."""
    stars = stars.sort_values("source_id")
    columns = {name: numbers(stars[name], places) for name, places in decimals.items()}
    return columns | {"source_id": [str(one) for one in stars["source_id"].tolist()]}


def _strip(scene: Portrait, name: str) -> Panel:
    column, error, title = STRIPS[name]
    marks, options, track = _fit(scene, column, error), dict[str, Any](), scene.track
    if name == "counts":
        counts, edges = scene.counts()
        bars = {"left": edges[:-1], "right": edges[1:], "top": counts}
        marks.insert(0, mark("quad", bars, bottom=0, color=scene.colour, alpha=0.55, line_width=0))
    elif name != "distance":
        options["stars"] = "phi1", column
        marks += _known(scene, "phi1", column)
    if column in ("phi2", "offset") and scene.has("local_width"):
        sides = [track[column] + sign * track["local_width"] for sign in (-2, 2)]
        marks += [line(track["phi1"], side, INK, line_dash="dotted") for side in sides]
    if name != "distance":
        options["y_range"] = scene.limits(column)
    return panel(name, "φ₁ [deg]", title, marks, x_range=scene.span, **options)


def _fit(scene: Portrait, column: str, error: str) -> list[Mark]:
    if not scene.has(column):
        return []
    x, y = scene.track["phi1"], scene.track[column]
    return [*([band(x, y, scene.track[error], INK)] if scene.has(error) else []), line(x, y, INK)]


def _known(scene: Portrait, x: str, y: str) -> list[Mark]:
    """Other streams cross in position, and their motions would only clutter the other panels."""
    marks = []
    for known in scene.known:
        if y == "phi2" or scene.is_followed(known):
            drawn = known["phi1"].notna()
            known = known[drawn | drawn.shift(fill_value=False)]
            width = 2 if scene.is_followed(known) else 1
            marks.append(line(known[x], known[y], KNOWN, line_dash="dashed", line_width=width))
            if y == "phi2":
                marks[-1]["name"] = known["name"].iloc[0]
    return marks


def _motions(scene: Portrait) -> Panel:
    (x, y), reach = scene.motion_frame()
    columns, title = ("pmra", "pmdec"), "Proper motion"
    marks = [line(scene.track["pmra"], scene.track["pmdec"], INK), *_known(scene, *columns)]
    ranges = {"x_range": (x - reach, x + reach), "y_range": (y - reach, y + reach)}
    return panel(
        "motions", "μα cos δ [mas/yr]", "μδ [mas/yr]", marks, title=title, stars=columns, **ranges
    )


def _colours(scene: Portrait) -> Panel:
    columns, title = ("bp_rp", "phot_g_mean_mag"), "Colour and magnitude"
    if not (frame := scene.colour_frame()):
        return {"title": title, "blank": "No photometry"}
    if lacking := scene.without_photometry:
        title += f": {lacking:,} without photometry"
    ranges = {"x_range": frame[0], "y_range": frame[1]}
    return panel("colours", "BP − RP [mag]", "G [mag]", [], title=title, stars=columns, **ranges)


def _hough(hough: HoughSpace | None) -> Panel:
    if hough is None:
        return {"title": "Hough space", "blank": "No line in a patch"}
    top, radius = max(float(np.nanmax(hough.values)), 1e-9), hough.radius
    levels = np.round(_LEVELS * np.clip(hough.values / top, 0, 1))
    image = {
        "levels": np.nan_to_num(levels, nan=-1).astype(int).tolist(),
        "step": top / _LEVELS,
        "unit": hough.unit,
    }
    peak = points([hough.theta], [hough.rho], "#56b4e9", size=20, fill_alpha=0, line_width=2)
    options = {"title": hough.title, "x_range": (0, 180), "y_range": (-radius, radius)}
    x_label = f"θ [deg], {hough.place[0].lower()}{hough.place[1:]}"
    return panel("hough", x_label, "ρ [deg]", [peak], image=image, **options)
