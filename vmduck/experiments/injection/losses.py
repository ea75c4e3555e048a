"""Count the known members that each cut of the search removes."""

from collections import defaultdict
from typing import TYPE_CHECKING

import pyarrow as pa

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# The test that a star must pass in some patch, and the words for those that fail it first.
_CUTS = {
    "true": "too near (patch.max_parallax)",
    "central": "too far from a patch centre (fiducial.radius)",
    "bright": "too faint or without G (fiducial.max_g)",
    "fitted OR (in_colour AND off_disc)": "masked, or cut on colour (track.min_colour, max_colour)",
    "fitted": "masked, or cut on parallax, RUWE or dereddened colour, for candidates only",
    "in_colour": "outside the colour cut (fiducial.min_colour, max_colour), for streams only",
    "off_disc": "in the disc (fiducial.min_z95), for streams only",
    "moving": "too slow (fiducial.min_pm), for streams only",
    "scored": "in no search region (search.min_stars), for streams only",
}

_PASSED = f"""
    WITH own AS (
        SELECT
            *,
            source_id IN (
                SELECT source_id FROM track_stars SEMI JOIN lost USING (source_id)
            ) AS fitted,
            (patch_id, source_id) IN (
                SELECT (patch_id, source_id) FROM scores SEMI JOIN lost USING (source_id)
            ) AS scored
        FROM star_cuts SEMI JOIN lost USING (source_id)
    ),
    best AS (
        SELECT source_id, max(list_position([{", ".join(_CUTS)}, false], false) - 1) AS passed
        FROM own GROUP BY source_id
    )
    SELECT name, coalesce(passed, 0) AS passed, count(*)
    FROM lost LEFT JOIN best USING (source_id)
    GROUP BY ALL ORDER BY ALL
"""


def count_losses(con: "DuckDBPyConnection", truth: pa.Table) -> dict[str, dict[str, int]]:
    """For each name of (source_id, name), the stars that each cut is the first to remove.

    A star is judged in the patch where it gets furthest.
    """
    con.register("lost", truth.select(["source_id", "name"]))
    counts = con.sql(_PASSED).fetchall()
    con.unregister("lost")
    reasons = list(_CUTS.values())
    losses: dict[str, dict[str, int]] = defaultdict(dict)
    for name, passed, n in counts:
        if passed < len(reasons):
            losses[name][reasons[passed]] = n
    return losses
