"""The Hough space behind each result (section 3.2)."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from vmduck.geometry import unit_vectors
from vmduck.pipeline.stages.lines import line_finder
from vmduck.results.area import patch_frame
from vmduck.results.report.results import Result
from vmduck.search.lines.hough import LineFinder

_SAME_SHARE = 0.25  # as in `stream_candidates`
_PROTOCLUSTERS = f"""
    WITH likely AS (
        SELECT *, count(*) OVER (PARTITION BY candidate_id) AS size
        FROM candidate_members WHERE is_likely(probability)
    ),
    line_stars AS (
        SELECT *, count(*) OVER (PARTITION BY protocluster_id) AS size
        FROM protocluster_stars WHERE on_line
    ),
    choices AS (
        SELECT 'candidate' AS kind, candidate_id AS result_id, protocluster_id, count(*) AS shared
        FROM likely JOIN line_stars USING (source_id)
        GROUP BY candidate_id, protocluster_id
        HAVING shared >= greatest(3, {_SAME_SHARE} * min(least(likely.size, line_stars.size)))
        UNION ALL
        SELECT 'stream', stream_id, protostream_id, 0 FROM stream_protostreams
    )
    SELECT kind, result_id, patch_id, protocluster_id
    FROM choices JOIN protoclusters USING (protocluster_id)
    QUALIFY row_number() OVER (
        PARTITION BY kind, result_id ORDER BY shared DESC, sigma DESC, protocluster_id
    ) = 1
"""
# In one pass over `stars`, which `patch_stars` would make for each of them.
_STARS = """
    WITH chosen AS (FROM protoclusters WHERE protocluster_id IN (SELECT unnest(?::BIGINT[]))),
    own AS MATERIALIZED (
        SELECT protocluster_id, source_id, copies, patches.ra AS ra0, patches.dec AS dec0
        FROM protocluster_stars JOIN chosen USING (protocluster_id)
        JOIN patches ON patches.patch_id = chosen.patch_id
    )
    SELECT
        protocluster_id, copies,
        offset_lon(ra, dec, ra0, dec0)::FLOAT AS phi, offset_lat(ra, dec, ra0, dec0)::FLOAT AS lam
    FROM stars JOIN own USING (source_id)
"""


class HoughSpace(NamedTuple):
    values: np.ndarray  # (rho_bins, theta_bins): sigma for a protocluster, else counts of stars
    radius: float  # deg, the largest |rho|
    rho: float  # deg, of the peak
    theta: float  # deg, of the peak
    protocluster_id: int | None  # None when drawn from the result's own members
    centre: tuple[float, float]  # of the patch

    @property
    def title(self) -> str:
        if self.protocluster_id is None:
            return "Hough space of its members"
        return f"Hough space: best line at {np.nanmax(self.values):.1f}σ"

    @property
    def unit(self) -> str:
        return "Stars" if self.protocluster_id is None else "σ"

    @property
    def place(self) -> str:
        return "In the patch at ({:.0f}°, {:+.0f}°)".format(*self.centre).replace("-", "−")


class HoughSpaces:
    def __init__(self, con: DuckDBPyConnection, settings: Mapping[str, Any]) -> None:
        self._con, self._settings = con, settings
        self._protoclusters = {row[:2]: row[2:] for row in con.sql(_PROTOCLUSTERS).fetchall()}
        chosen = [number for _, number in self._protoclusters.values()]
        self._stars = con.execute(_STARS, [chosen]).df()
        patches = con.sql(
            'SELECT patch_id, ra, "dec" FROM patches SEMI JOIN footprints USING (patch_id)'
        )
        self._centres = {row[0]: row[1:] for row in sorted(patches.fetchall())}
        self._finder = cache(self._new_finder)

    def _new_finder(self, patch_id: int) -> LineFinder:
        footprint = self._con.sql(f"SELECT * FROM footprints WHERE patch_id = {patch_id:d}")
        return line_finder(self._settings, footprint.to_arrow_table())

    def of(self, result: Result) -> HoughSpace | None:
        found = self._protoclusters.get((result.kind, result.number))
        return self._of_protocluster(*found) if found else self._of_members(result.members)

    def _of_protocluster(self, patch_id: int, protocluster_id: int) -> HoughSpace | None:
        finder = self._finder(patch_id)
        if not finder.usable:  # the settings have changed since the search
            return None
        stars = self._stars[self._stars["protocluster_id"] == protocluster_id]
        counts = finder.counts(*np.repeat(stars[["phi", "lam"]].to_numpy(), stars["copies"], 0).T)
        return self._space(patch_id, finder.significance(counts), protocluster_id)

    def _of_members(self, members: pd.DataFrame) -> HoughSpace | None:
        """In the patch whose fiducial disc holds the most of them."""
        members = members[members["probability"] >= members["probability"].max() / 2]
        vectors = unit_vectors(members["ra"], members["dec"])
        edge = np.cos(np.radians(self._settings["fiducial.radius"]))
        held = {i: vectors @ unit_vectors(*centre) > edge for i, centre in self._centres.items()}
        if not any(inside.any() for inside in held.values()):
            return None
        patch_id = max(held, key=lambda i: held[i].sum())
        stars = members[held[patch_id]]
        phi, lam = patch_frame(*self._centres[patch_id]).to_stream(stars["ra"], stars["dec"])
        return self._space(patch_id, self._finder(patch_id).counts(phi, lam), None)

    def _space(self, patch_id: int, values: np.ndarray, protocluster_id: int | None) -> HoughSpace:
        i, j = np.unravel_index(np.nanargmax(values), values.shape)
        grid, centre = self._finder(patch_id).grid, self._centres[patch_id]
        return HoughSpace(values, grid.radius, grid.rho[i], grid.theta[j], protocluster_id, centre)
