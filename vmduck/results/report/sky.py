"""The map of the searched sky and the results."""

from typing import Any

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from astropy.units import deg
from duckdb import DuckDBPyConnection
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vmduck.results.area import SearchedArea
from vmduck.results.report.graticule import Box, SkyFrame, is_local
from vmduck.results.report.labels import Label, write_labels
from vmduck.results.report.results import Result
from vmduck.results.report.style import (
    COLOURS,
    FIELD,
    INK,
    KNOWN,
    KNOWN_TEXT,
    NARROW,
    WIDE,
    known_entry,
    legend,
)

MAX_STARS = 10_000  # in the sample that shows what lies outside the search
_MAX_LABELS = 15  # of each kind of result, and of objects
_SEARCHED, _EDGE = "#fbf3d9", "#c9b574"
_PIXELS = 600  # across the map of the searched area

Path = tuple[np.ndarray, np.ndarray]  # ra and dec


def sky_figure(
    con: DuckDBPyConnection,
    results: list[Result],
    area: SearchedArea,
    stars: pd.DataFrame,
    narrow: bool = False,
) -> Figure:
    """`stars` is a sample of all the stars."""
    paths = {r.key: path for r in results if len((path := result_path(r))[0])}
    searched = area.at(stars["ra"], stars["dec"]) > 0
    rims = patch_rims(con, area.radius)
    frame = SkyFrame(*mapped_points(stars, searched, list(paths.values()), rims))
    figure, box = map_sheet(frame, narrow)
    ax, taken = frame.add_axes(figure, box)

    def draw(lines: list[np.ndarray], label: str, **style: Any) -> None:
        if lines:
            ax.add_collection(LineCollection(lines, label=label, **style), autolim=False)

    if not _shade(ax, frame, area):
        draw([frame.line(*rim) for rim in rims], "Patch, not searched", color=FIELD, ls=":")
    if not searched.all():
        others = "Stars outside" if searched.any() else "Stars"
        xy = frame.points(stars["ra"][~searched], stars["dec"][~searched])
        ax.plot(*xy.T, "o", ms=1.3, mew=0, color=FIELD, zorder=0.5, rasterized=True)
        ax.plot([], [], "o", ms=3, mew=0, color=FIELD, label=others)
    known = _known(con, results, frame)
    weight = 0.8 if frame.local else 0.3 if narrow else 0.55
    draw([label.xy for label in known], known_entry(), color=KNOWN, lw=weight, ls="--", zorder=2)
    lines = {key: frame.line(*path) for key, path in paths.items()}
    thick = 5 if frame.local and not narrow else 3.5
    for kind, significant, name, style in (
        ("candidate", True, "Candidate", {"lw": 1.8, "zorder": 5}),
        ("stream", True, "Stream", {"lw": thick, "alpha": 0.55, "zorder": 4}),
        ("stream", False, "Stream below the cut", {"lw": 1.2, "alpha": 0.4, "zorder": 4}),
    ):
        chosen = [r.key for r in results if (r.kind, r.row["significant"]) == (kind, significant)]
        draw([lines[key] for key in chosen if key in lines], name, color=COLOURS[kind], **style)
    labels = [
        Label(r.short, lines[r.key], COLOURS[r.kind], along=False)
        for r in results
        if r.number <= _MAX_LABELS and r.row["significant"] and r.key in lines
    ]
    objects = con.sql("""
        FROM compact_objects LEFT JOIN object_names USING (object_id) ORDER BY object_id
    """).df()
    if len(objects):
        xy = frame.points(objects["ra"], objects["dec"])
        ax.plot(*xy.T, "D", ms=5, mfc="none", color=INK, label="Cluster or dwarf")
        names = objects["name"].dropna().head(_MAX_LABELS)
        labels += [Label(name, xy[[i]], INK, along=False) for i, name in names.items()]
    left_out = write_labels(ax, labels + known, list(lines.values()), list(taken))
    handles, names = ax.get_legend_handles_labels()
    if unnamed := sum(label.along for label in left_out):
        names[names.index(known_entry())] = known_entry(unnamed)
    place = {"loc": "lower center", "ncols": 2 if narrow else 7, "columnspacing": 1.2}
    legend(figure, handles=handles, labels=names, **place)
    return figure


def mapped_points(
    stars: pd.DataFrame, searched: np.ndarray, paths: list[Path], rims: list[Path]
) -> Path:
    """What a map must hold: the search, widened to all the stars unless they need the whole sky."""
    ra, dec = stars["ra"].to_numpy(), stars["dec"].to_numpy()
    wanted = np.hstack([(ra[searched], dec[searched]), *paths, *([] if searched.any() else rims)])
    everything = np.hstack([wanted, (ra, dec)])
    ra, dec = everything if is_local(*everything) else np.hstack([wanted, *rims])
    return ra, dec


def map_sheet(frame: SkyFrame, narrow: bool) -> tuple[Figure, Box]:
    """A figure as tall as the map needs, with room below for a key, and the map's box in it."""
    sheet, below, above = (NARROW, 1.4, 0.4) if narrow else (WIDE, 0.95, 0.4)
    if frame.ra_on_top:
        below, above = below - 0.35, above + 0.35
    left, right = (0.68, 0.42) if frame.local else (0.4, 0.4)
    width = min(sheet - left - right, 6.2 / frame.aspect)
    height = width * frame.aspect
    tall = below + height + above
    start = left + (sheet - left - right - width) / 2
    return Figure(figsize=(sheet, tall)), (
        start / sheet,
        below / tall,
        width / sheet,
        height / tall,
    )


def _shade(ax: Any, frame: SkyFrame, area: SearchedArea) -> bool:
    """Fill the searched area, and say whether there is any."""
    step = (frame.high - frame.low).max() / _PIXELS
    x, y = np.meshgrid(*(np.arange(a, b, step) for a, b in zip(frame.low, frame.high, strict=True)))
    share = area.at(*frame.wcs.wcs_pix2world(x, y, 0))
    if not (share > 0.5).any():
        return False
    ax.contourf(x, y, share, [0.5, 2], colors=[_SEARCHED], zorder=0.6).set_gid("searched")
    ax.contour(x, y, share, [0.5], colors=[_EDGE], linewidths=0.6, zorder=0.7)
    ax.fill([], [], facecolor=_SEARCHED, edgecolor=_EDGE, label="Searched area")
    return True


def patch_rims(con: DuckDBPyConnection, radius: float) -> list[Path]:
    patches = con.sql("FROM patches").df()
    centres = SkyCoord(patches["ra"].to_numpy(), patches["dec"].to_numpy(), unit="deg")
    rims = centres[:, None].directional_offset_by(np.linspace(0, 360, 91) * deg, radius * deg)
    return list(zip(rims.ra.deg, rims.dec.deg, strict=True))


def _known(con: DuckDBPyConnection, results: list[Result], frame: SkyFrame) -> list[Label]:
    """The known tracks: first those that match a result, then by their searched length."""
    matched = {result.row["track"] for result in results}
    tracks = sorted(
        con.sql("FROM known_tracks ORDER BY point").df().groupby("track"),
        key=lambda pair: (pair[0] not in matched, -pair[1]["searched"].sum()),
    )
    return [Label(t["name"].iloc[0], frame.line(t["ra"], t["dec"]), KNOWN_TEXT) for _, t in tracks]


def result_path(result: Result) -> Path:
    """A candidate's track, or a parabola through a stream's stars."""
    if result.kind == "candidate":
        return result.track["ra"].to_numpy(), result.track["dec"].to_numpy()
    phi1, phi2 = result.circle.to_stream(result.members["ra"], result.members["dec"])
    if len(np.unique(phi1)) < 10:
        return result.circle.to_sky(np.linspace(-0.5, 0.5, 60) * result.row["length"], 0)
    grid = np.linspace(phi1.min(), phi1.max(), 60)
    return result.circle.to_sky(grid, np.polynomial.Polynomial.fit(phi1, phi2, 2)(grid))
