"""Make stars look as if they came from the workspace's own catalogue."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.catalogs.reading import MEASURES
from vmduck.mock.errors import RELEASES, errors
from vmduck.pipeline.stages.arrays import floats
from vmduck.pipeline.stages.footprints import read_footprint

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Users cut on these when they download. Stars beyond a cut would have no background.
_CUT = ("parallax", "pmra", "pmdec", "phot_g_mean_mag", "bp_rp")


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
    return stars.filter(keep)


def error_model(con: "DuckDBPyConnection", release: str | None) -> str:
    """The release's error model. Failing that, the one nearest the stars' errors, or DR2's."""
    if release and release.lower() in RELEASES:
        return release.lower()
    query = """
        SELECT phot_g_mean_mag AS g, pm_error FROM patch_stars
        WHERE pm_error > 0 AND g IS NOT NULL LIMIT 100000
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
