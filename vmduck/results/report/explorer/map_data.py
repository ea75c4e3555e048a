"""The map of the sky, projected once for each frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from contourpy import contour_generator
from duckdb import DuckDBPyConnection
from numpy.typing import ArrayLike

from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.results.area import SearchedArea
from vmduck.results.report.explorer.packing import numbers
from vmduck.results.report.graticule import SkyFrame
from vmduck.results.report.results import Result
from vmduck.results.report.sky import Path, mapped_points, patch_rims, result_path

_PIXELS = 1000  # across the map, in which the searched area is traced


def map_data(
    con: DuckDBPyConnection, results: Sequence[Result], area: SearchedArea, stars: pd.DataFrame
) -> dict[str, Any]:
    """`stars` is a sample of all the stars."""
    paths, rims = {r.key: result_path(r) for r in results}, patch_rims(con, area.radius)
    searched = area.at(stars["ra"], stars["dec"]) > 0
    shown = mapped_points(stars, searched, list(paths.values()), rims)
    known = [own for _, own in con.sql("FROM known_tracks ORDER BY point").df().groupby("track")]
    objects = con.sql("FROM compact_objects LEFT JOIN object_names USING (object_id)").df()
    objects["name"] = objects["name"].astype(object).fillna("Cluster or dwarf")

    def in_frame(view: _View) -> dict[str, Any]:
        outlines = view.outlines(area)
        return {
            "limits": [numbers(view.frame.low), numbers(view.frame.high)],
            "whole": not view.frame.local,
            "graticule": view.graticule(),
            "searched": outlines,
            "rims": [] if outlines else [view.line(*rim) for rim in rims],
            "stars": view.points(stars["ra"][~searched], stars["dec"][~searched]),
            "known": [view.line(t["ra"], t["dec"]) | {"name": t["name"].iloc[0]} for t in known],
            "objects": view.points(objects["ra"], objects["dec"]) | {"name": [*objects["name"]]},
            "results": {key: view.line(*path) for key, path in paths.items()},
        }

    return {
        "equatorial": in_frame(_View(np.eye(3), shown, 180)),
        "galactic": in_frame(_View(TO_GALACTIC, shown, 0)),
    }


class _View:
    """A map whose longitude and latitude are those of ICRS turned by a `rotation`."""

    def __init__(self, rotation: np.ndarray, shown: Path, middle_deg: int) -> None:
        self._rotation = rotation
        self.frame = SkyFrame(*self._turned(*shown), middle_deg)

    def points(self, ra: ArrayLike, dec: ArrayLike) -> dict[str, Any]:
        return _xy(self.frame.points(*self._turned(ra, dec)))

    def line(self, ra: ArrayLike, dec: ArrayLike) -> dict[str, Any]:
        return _xy(self.frame.line(*self._turned(ra, dec)))

    def outlines(self, area: SearchedArea) -> list[list[dict[str, Any]]]:
        """For each part of the searched sky, its edge and then its holes."""
        low, high = self.frame.low, self.frame.high
        step = (high - low).max() / _PIXELS
        x, y = np.meshgrid(*(np.arange(a, b, step) for a, b in zip(low, high, strict=True)))
        directions = unit_vectors(*self.frame.wcs.wcs_pix2world(x, y, 0)) @ self._rotation
        tracer = contour_generator(x, y, area.at(*to_radec(directions)), fill_type="OuterOffset")
        parts = zip(*tracer.filled(0.5, 2), strict=True)
        return [[_xy(ring) for ring in np.split(xy, ends[1:-1])] for xy, ends in parts]

    def graticule(self) -> list[dict[str, Any]]:
        """The finest lines that the page may choose from, where they are near the map."""
        frame = self.frame
        size = (frame.high - frame.low).max()
        step, lines = 1 if size < 40 else 5, []
        seam = frame.middle_deg - 180
        along, up = np.linspace(seam + 1e-6, seam + 360 - 1e-6, 361), np.linspace(-90, 90, 181)
        meridians = [(k % 360, True, k + 1e-6 + 0 * up, up) for k in range(-180, 180, step)]
        parallels = [(k, False, along, k + 0 * along) for k in range(step - 90, 90, step)]
        edge = [] if frame.local else [(seam % 360, True, along[-1] + 0 * up, up)]
        for value, is_meridian, lon, lat in [*meridians, *parallels, *edge]:
            xy = frame.line(lon, lat)
            xy[~((frame.low - size < xy) & (xy < frame.high + size)).all(axis=1)] = np.nan
            drawn = np.isfinite(xy[:, 0])
            if drawn.any():
                kept = xy[drawn | np.roll(drawn, 1)]
                lines.append(_xy(kept, 2) | {"value": value, "meridian": is_meridian})
        return lines

    def _turned(self, ra: ArrayLike, dec: ArrayLike) -> Path:
        return to_radec(unit_vectors(ra, dec) @ self._rotation.T)


def _xy(points: np.ndarray, decimals: int = 3) -> dict[str, Any]:
    return {"x": numbers(points[:, 0], decimals), "y": numbers(points[:, 1], decimals)}
