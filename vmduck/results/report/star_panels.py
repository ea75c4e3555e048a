"""The panels of a result's stars: strips against φ₁, and three squares."""

from collections.abc import Iterator

import numpy as np

from vmduck.results.report.hough import HoughSpace
from vmduck.results.report.marks import Band, Histogram, Line, Mark, Panel, Points
from vmduck.results.report.scene import Portrait
from vmduck.results.report.style import INK, KNOWN, known_entry

_BENT = 2.0  # deg: a track that ranges further in φ₂ gets a panel in which it is straight
# The column that each shows, that of its error in the track, and its title.
_STRIPS = {
    "counts": ("density", "density_uncertainty", "Stars / deg"),
    "positions": ("phi2", "path_uncertainty", "φ₂ [deg]"),
    "offsets": ("offset", "path_uncertainty", "Δφ₂ [deg]"),
    "pmra": ("pmra", "pmra_uncertainty", "μα cos δ\n[mas/yr]"),
    "pmdec": ("pmdec", "pmdec_uncertainty", "μδ\n[mas/yr]"),
    "distance": ("distance_offset", "distance_offset_uncertainty", "Δ(m − M)\n[mag]"),
}


def strips(scene: Portrait) -> list[Panel]:
    optional = {
        "offsets": len(scene.track) and np.ptp(scene.track["phi2"]) > _BENT,
        "distance": scene.has("distance_offset"),
    }
    return [_strip(scene, name) for name in _STRIPS if optional.get(name, True)]


def squares(scene: Portrait) -> list[Panel]:
    return [_motions(scene), _colours(scene), _hough(scene.hough)]


def _strip(scene: Portrait, name: str) -> Panel:
    (column, error, title), stars = _STRIPS[name], None
    marks = list(_fit(scene, column, error))
    if name == "counts":
        marks.insert(0, Histogram(*scene.counts(), scene.colour))
    elif name != "distance":
        stars = "phi1", column
        marks += _known(scene, *stars)
    limits = None if name == "distance" else scene.limits(column)
    return Panel(name, "φ₁ [deg]", title, marks, x_range=scene.span, y_range=limits, stars=stars)


def _fit(scene: Portrait, column: str, error: str) -> Iterator[Mark]:
    if not scene.has(column):
        return
    x, y = scene.track["phi1"], scene.track[column]
    yield Line(x, y, INK, "Fitted track")
    if scene.has(error):
        yield Band(x, y, scene.track[error], INK, "Its 1σ error")
    if column in ("phi2", "offset") and scene.has("local_width"):
        for sign in (-2, 2):
            yield Line(x, y + sign * scene.track["local_width"], INK, "± 2 widths", 0.6, "dotted")


def _known(scene: Portrait, x: str, y: str) -> Iterator[Line]:
    """Other streams cross in position, and their motions would only clutter the other panels."""
    for known in scene.known:
        if (followed := scene.is_followed(known)) or y == "phi2":
            drawn = known["phi1"].notna()
            known = known[drawn | drawn.shift(fill_value=False)]
            width, name = 1.4 if followed else 0.7, known["name"].iloc[0] * (y == "phi2")
            yield Line(known[x], known[y], KNOWN, known_entry(), width, "dashed", name)


def _motions(scene: Portrait) -> Panel:
    ((x, y), reach), columns = scene.motion_frame(), ("pmra", "pmdec")
    marks = [Line(scene.track["pmra"], scene.track["pmdec"], INK), *_known(scene, *columns)]
    ranges = (x - reach, x + reach), (y - reach, y + reach)
    labels = "μα cos δ [mas/yr]", "μδ [mas/yr]"
    return Panel("motions", *labels, marks, "Proper motion", *ranges, stars=columns, equal=True)


def _colours(scene: Portrait) -> Panel:
    columns, title = ("bp_rp", "phot_g_mean_mag"), "Colour and magnitude"
    if not (frame := scene.colour_frame()):
        return Panel("colours", title=title, blank="No photometry")
    note = f"{n:,} without photometry" if (n := scene.without_photometry) else ""
    return Panel("colours", "BP − RP [mag]", "G [mag]", [], title, *frame, columns, note=note)


def _hough(hough: HoughSpace | None) -> Panel:
    if hough is None:
        return Panel("hough", title="Hough space", blank="No line in a patch")
    peak = Points([hough.theta], [hough.rho], "#56b4e9", size_pt=15, hollow=True)
    ranges, labels = ((0, 180), (-hough.radius, hough.radius)), ("θ [deg]", "ρ [deg]")
    return Panel("hough", *labels, [peak], hough.title, *ranges, image=hough, note=hough.place)
