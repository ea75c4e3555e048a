"""Match by position in DuckDB, and move stars between epochs."""

from typing import TYPE_CHECKING

from vmduck.catalogs.releases import EPOCHS
from vmduck.errors import VmduckError
from vmduck.settings.resources import SQL_DIR

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

MATCH_SQL = SQL_DIR / "results"
MAX_RADIUS = 3600.0  # arcsec
_CELL_RADII = 8  # a circle then touches 1.6 cells on average


def check_radius(radius: float) -> None:
    if not 0 < radius <= MAX_RADIUS:
        raise VmduckError(f"--radius must be above 0 and at most {MAX_RADIUS:g} arcseconds.")


def workspace_epoch(release: str | None) -> float:
    """Stars of an unknown release are taken to have DR2's epoch."""
    return EPOCHS.get(release or "", EPOCHS["DR2"])


def moved(stars: str, years: float) -> str:
    """A query for (id, ra, dec) of a table of stars, `years` later along their great circles."""
    if not years:
        return f"SELECT source_id AS id, ra, dec FROM {stars}"
    east, north = (f"coalesce({pm}, 0) * {years / 3.6e6!r}::DOUBLE" for pm in ("pmra", "pmdec"))
    return f"""
        SELECT source_id AS id, offset_to_ra(east, north, ra0, dec0) AS ra,
            offset_to_dec(east, north, dec0) AS dec
        FROM (SELECT source_id, ra AS ra0, dec AS dec0, {east} AS east, {north} AS north
            FROM {stars})
    """


def pairs_within(con: "DuckDBPyConnection", probes: str, targets: str, radius: float) -> "pa.Table":
    """Every (probe, target, separation) within `radius`, both in arcseconds.

    `probes` and `targets` are queries for (id, ra, dec). Memory grows with the probes only.
    """
    con.execute(f"CREATE OR REPLACE TEMP VIEW probes AS {probes}")
    con.execute(f"CREATE OR REPLACE TEMP VIEW targets AS {targets}")
    query = (MATCH_SQL / "_pairs.sql").read_text(encoding="utf-8")
    values = {"radius": radius / 3600, "side": _CELL_RADII * max(radius, 1.0) / 3600}
    # Keep the hash table on the probes, whatever the optimiser guesses about their number.
    con.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
    try:
        return con.sql(query, params=values).to_arrow_table()
    finally:
        con.execute("RESET disabled_optimizers")
