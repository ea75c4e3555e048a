"""A smooth twin of a workspace's stars: the same sky, without its thin structure.

Every star keeps its position, photometry, parallax, errors and optional columns, and takes the
proper motion of a similar star a few degrees away. No model is fitted, so the twin is no easier for
the search's own background model than the real sky is.
"""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.catalogs.extras import EXTRAS
from vmduck.pipeline.noise import default_threshold
from vmduck.pipeline.stages.arrays import derived_seed
from vmduck.settings.sections import Settings
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import quote_text

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Together these move a proper motion by 2.7° RMS on each axis: more than the widest track.
_JITTER = 3.0  # deg
_CELL = 4.0  # deg
_BIN_STARS = 12  # about this many stars are alike enough to be sorted by their errors
_DUST_STEP, _DUST_BINS = 0.02, 4  # a cell has a bin for each step in its spread of E(B-V), up to 4

INPUTS = (
    "stars",
    "patches",
    "masks",
    "track_stars",
    "fitted_streams",
    "fitted_members",
    "streams",
    "stream_members",
)

# A member leaves with its probability, so the stars that stay are as dense as their surroundings.
_KEPT = """
    WITH members AS (
        SELECT source_id, max(probability) AS probability
        FROM fitted_members JOIN fitted_streams USING (candidate_id)
        WHERE significance > $threshold
        GROUP BY source_id
    ),
    line_stars AS (
        SELECT
            source_id,
            probability,
            avg(coalesce(probability, 0)) OVER (PARTITION BY stream_id) AS overlap,
            max(coalesce(probability, 0)) OVER (
                PARTITION BY stream_id ORDER BY phi1 RANGE BETWEEN 1 PRECEDING AND 1 FOLLOWING
            ) AS best_nearby
        FROM stream_members JOIN streams USING (stream_id) LEFT JOIN members USING (source_id)
        WHERE significant
    ),
    discs AS (
        SELECT
            offset_to_ra(phi, lam, patches.ra, patches.dec) AS disc_ra,
            offset_to_dec(phi, lam, patches.dec) AS disc_dec,
            masks.radius
        FROM masks JOIN patches USING (patch_id)
    ),
    bands AS (
        SELECT *, unnest(generate_series(
            floor(disc_dec - radius)::BIGINT, floor(disc_dec + radius)::BIGINT
        )) AS band
        FROM discs
    ),
    searched AS (SELECT source_id, max(map_ebv) AS dust FROM track_stars GROUP BY source_id),
    dropped AS (
        SELECT source_id FROM members WHERE uniform(source_id, $salt) < probability
        UNION ALL
        -- Where the paper's line runs on beyond a fit, its stars leave too.
        SELECT source_id FROM line_stars
        WHERE overlap > 0.25 AND best_nearby < 0.5 AND probability IS NULL
        UNION ALL
        SELECT source_id FROM stars JOIN bands ON floor(dec)::BIGINT = band
        WHERE angular_separation(ra, dec, disc_ra, disc_dec) < radius
    )
    SELECT
        stars.*,
        coalesce(dust, 0) AS dust,
        -- Members that the fits never saw remain, and must not pass their motion to searched stars.
        CASE
            WHEN pmra + pmdec IS NULL THEN 0
            WHEN searched.source_id IS NOT NULL THEN 1
            WHEN parallax >= $max_parallax THEN 2
            ELSE 3
        END AS class
    FROM stars LEFT JOIN searched USING (source_id) ANTI JOIN dropped USING (source_id)
"""

_SWAPPED = f"""
    WITH kept AS ({_KEPT}),
    drawn AS (
        SELECT
            *,
            {_JITTER} * sqrt(uniform(source_id, $salt + 1)) AS reach,
            2 * pi() * uniform(source_id, $salt + 2) AS bearing,
            uniform(source_id, $salt + 3) AS lot
        FROM kept
    ),
    jittered AS (
        SELECT
            *,
            offset_to_ra(reach * sin(bearing), reach * cos(bearing), ra, dec) AS cell_ra,
            floor((offset_to_dec(reach * sin(bearing), reach * cos(bearing), dec) + 90) / {_CELL})
                AS ring
        FROM drawn
    ),
    celled AS (
        SELECT
            * EXCLUDE (reach, bearing, cell_ra, ring, class),
            (class * 1000 + ring) * 1000
                + floor(cell_ra / 360 * ceil(360 / {_CELL} * sin(radians((ring + 0.5) * {_CELL}))))
                AS place_cell
        FROM jittered
    ),
    spread AS (
        SELECT
            *,
            ceil((quantile_disc(dust, 0.84) OVER own - quantile_disc(dust, 0.16) OVER own)
                / {2 * _DUST_STEP})::BIGINT AS steps
        FROM celled
        WINDOW own AS (PARTITION BY place_cell)
    ),
    by_dust AS (
        -- Dust changes which stars have a given colour, and so their motions, on fine scales.
        SELECT *, place_cell * 10 + ntile(least(greatest(steps, 1), {_DUST_BINS}))
            OVER (PARTITION BY place_cell ORDER BY dust, lot) AS cell
        FROM spread
    ),
    sized AS (
        SELECT *, greatest(1, floor(cbrt(count(*) OVER (PARTITION BY cell) / {_BIN_STARS})))::BIGINT
            AS tiles
        FROM by_dust
    ),
    by_g AS (
        SELECT *, ntile(tiles) OVER (PARTITION BY cell ORDER BY phot_g_mean_mag, lot) AS g_bin
        FROM sized
    ),
    by_colour AS (
        SELECT *, ntile(tiles) OVER (PARTITION BY cell, g_bin ORDER BY bp_rp, lot) AS colour_bin
        FROM by_g
    ),
    by_parallax AS (
        SELECT
            *,
            ntile(tiles) OVER (PARTITION BY cell, g_bin, colour_bin ORDER BY parallax, lot)
                AS parallax_bin,
            struct_pack(ra, dec, pmra, pmdec) AS own
        FROM by_colour
    ),
    paired AS (
        SELECT
            *,
            count(*) OVER (bin ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS n,
            row_number() OVER bin AS place,
            -- Neighbours swap. With an odd count, the last three pass their motions round.
            CASE
                WHEN n = 1 THEN own
                WHEN n % 2 = 1 AND place = n THEN lag(own, 2) OVER bin
                WHEN place % 2 = 1 OR (n % 2 = 1 AND place = n - 1) THEN lead(own) OVER bin
                ELSE lag(own) OVER bin
            END AS donor
        FROM by_parallax
        WINDOW bin AS (
            PARTITION BY cell, g_bin, colour_bin, parallax_bin
            ORDER BY pmra_error ** 2 + pmdec_error ** 2, parallax_error, lot
        )
    ),
    carried AS (
        -- Parallel transport: north turns by this much on the great circle from the donor.
        SELECT *, -2 * atan2(
            sin(radians(ra - donor.ra) / 2) * sin(radians(dec + donor.dec) / 2),
            cos(radians(ra - donor.ra) / 2) * cos(radians(dec - donor.dec) / 2)
        ) AS tilt
        FROM paired
    )
    SELECT
        row_number() OVER (ORDER BY dec, ra, source_id) AS source_id,
        ra, dec, parallax, parallax_error,
        tilted_east(donor.pmra, donor.pmdec, tilt) AS pmra, pmra_error,
        tilted_north(donor.pmra, donor.pmdec, tilt) AS pmdec, pmdec_error,
        phot_g_mean_mag, bp_rp, {", ".join(EXTRAS)}
    FROM carried
    ORDER BY 1
"""

_UNIFORM = """
    CREATE OR REPLACE MACRO uniform(id, salt) AS hash(xor(hash(id), hash(salt::BIGINT))) / 2 ** 64
"""


def write_twin(con: "DuckDBPyConnection", settings: Settings, path: Path) -> None:
    """Write the twin as Parquet. `con` shows the `INPUTS`, and spills beside `path`."""
    con.execute(f"SET temp_directory = {quote_text(path.parent / 'spill')}")
    con.execute(_UNIFORM)
    options = "FORMAT parquet, COMPRESSION zstd, KV_METADATA {'vmduck.release': 'simulated'}"
    con.execute(f"COPY ({_SWAPPED}) TO {quote_text(path)} ({options})", _parameters(settings))


def twin_key(snapshot: Snapshot, settings: Settings) -> str:
    """Changes whenever the twin would."""
    inputs = [[part.checksum for part in snapshot.parts_of(table)] for table in INPUTS]
    facts = json.dumps([_SWAPPED.split(), _parameters(settings), inputs])
    return hashlib.sha256(facts.encode()).hexdigest()[:12]


def _parameters(settings: Settings) -> dict[str, float]:
    # The built-in threshold picks the streams, so that a calibration does not change its own twin.
    return {
        "threshold": default_threshold(),
        "salt": derived_seed(settings.seed, "twin"),
        "max_parallax": settings.patch.max_parallax,
    }
