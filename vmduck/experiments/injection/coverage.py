"""Make stars look as if they came from the workspace's own catalogue."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.catalogs.cells import CELL_SQL
from vmduck.catalogs.extras import EXTRAS, RV, RV_ERROR
from vmduck.catalogs.reading import MEASURES
from vmduck.mock.errors import RELEASES, errors
from vmduck.pipeline.stages.arrays import floats
from vmduck.pipeline.stages.footprints import read_footprint

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Users cut on these when they download. Stars beyond a cut would have no background.
_CUT = ("parallax", "pmra", "pmdec", "phot_g_mean_mag", "bp_rp")

# The optional columns vary with place and brightness. A magnitude counts as much as half a degree.
_NEIGHBOURS = f"""
    WITH nearest AS (
        SELECT place, arg_min(
            struct_pack({", ".join(f"{name} := s.{name}" for name in EXTRAS)}),
            (
                (2 * angular_separation(n.ra, n.dec, s.ra, s.dec)) ** 2
                    + coalesce((n.phot_g_mean_mag - s.phot_g_mean_mag) ** 2, 100),
                s.source_id
            )
        ) AS neighbour
        FROM (SELECT *, {CELL_SQL} AS cell FROM new_stars) AS n
        JOIN (SELECT *, {CELL_SQL} AS cell FROM stars WHERE pmra + pmdec IS NOT NULL) AS s
            USING (cell)
        GROUP BY place
    )
    SELECT neighbour.* FROM new_stars LEFT JOIN nearest USING (place) ORDER BY place
"""


def as_catalogued(con: "DuckDBPyConnection", stars: pa.Table) -> pa.Table:
    """The rows inside the footprint and the ranges of `stars`, with the columns it lacks blank."""
    keep = _covered(con, stars)
    facts = ", ".join(f"[2 * count({n}) - count(*), min({n}), max({n})]" for n in MEASURES)
    summary = con.sql(f"SELECT {facts} FROM stars").fetchall()[0]
    for name, (majority, low, high) in zip(MEASURES, summary, strict=True):
        if majority <= 0:
            blank = pa.nulls(len(stars), pa.float64())
            stars = stars.set_column(stars.column_names.index(name), name, blank)
        elif name in _CUT:
            values = floats(stars, name)[:, 0]
            keep &= ~((values < low) | (values > high))
    return _with_extras(con, stars.filter(keep))


def _with_extras(con: "DuckDBPyConnection", stars: pa.Table) -> pa.Table:
    """Give each star the optional columns that a catalogued neighbour of like brightness has.

    A star keeps its own value, except for reddening, which must be on the catalogue's scale.
    A neighbour's radial velocity is not the stream's, and is never taken.
    """
    rest = stars.drop_columns([name for name in EXTRAS if name in stars.column_names])
    if not con.sql(
        f"FROM stars WHERE coalesce({', '.join(EXTRAS)}) IS NOT NULL LIMIT 1"
    ).fetchall():
        return rest
    places = stars.select(["ra", "dec", "phot_g_mean_mag"])
    con.register("new_stars", places.append_column("place", pa.array(np.arange(len(stars)))))
    neighbours = con.sql(_NEIGHBOURS).to_arrow_table()
    con.unregister("new_stars")
    for name in EXTRAS:
        theirs = floats(neighbours, name)[:, 0]
        has_own = name in stars.column_names and name != "ebv"
        values = floats(stars, name)[:, 0] if has_own else np.full(len(stars), np.nan)
        if name not in (RV, RV_ERROR):
            values = np.where(np.isnan(values), theirs, values)
        rest = rest.append_column(name, pa.array(values, mask=np.isnan(values + theirs)))
    return rest


def error_model(con: "DuckDBPyConnection", release: str | None) -> str:
    """The release's error model. Failing that, the one nearest the stars' errors, or DR2's."""
    if release and release.lower() in RELEASES:
        return release.lower()
    query = """
        SELECT phot_g_mean_mag AS g, sqrt((pmra_error ** 2 + pmdec_error ** 2) / 2) AS pm_error
        FROM stars WHERE pm_error > 0 AND g IS NOT NULL LIMIT 100000
    """
    g, measured = floats(con.sql(query).to_arrow_table(), "g", "pm_error").T
    if not len(g):
        return "dr2"
    return min(RELEASES, key=lambda name: abs(np.log(np.median(measured / errors(g, name).pmra))))


def _covered(con: "DuckDBPyConnection", stars: pa.Table) -> np.ndarray:
    covered = np.zeros(len(stars), bool)
    maps = con.sql("FROM footprints JOIN patches USING (patch_id, radius)").to_arrow_table()
    query = """
        SELECT
            offset_lon(ra, dec, $ra, $dec) AS phi,
            offset_lat(ra, dec, $ra, $dec) AS lam,
            angular_separation(ra, dec, $ra, $dec) AS separation
        FROM new_positions
    """
    con.register("new_positions", stars.select(["ra", "dec"]))
    for index, centre in enumerate(maps.select(["ra", "dec"]).to_pylist()):
        footprint = read_footprint(maps.slice(index, 1))
        placed = con.sql(query, params=centre).to_arrow_table()
        phi, lam, separation = floats(placed, "phi", "lam", "separation").T
        covered |= (footprint.at(phi, lam) > 0.5) & (separation < footprint.radius)
    con.unregister("new_positions")
    return covered
