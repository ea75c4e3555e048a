"""The tables of a cross-match.

`crossmatch` stores only reference data, which names no result. The matches are ordinary steps of
the graph, so every build keeps them in step with the results.
"""

from typing import TYPE_CHECKING

from vmduck.pipeline.cuts import FIDUCIAL_IDS
from vmduck.pipeline.matching.positions import moved, pairs_within
from vmduck.warehouse.table import Run, Step, Table, quote_text

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

REFERENCE_TRACKS = Table.declare(
    "reference_tracks",
    "Every track in Galstreams (Mateu 2023), thinned to about 0.5°.",
    key=["track", "point"],
    columns="""
        name VARCHAR -- The known stream
        track VARCHAR -- Galstreams' name for this track of it
        point INTEGER -- Order along the track
        along DOUBLE -- Distance from the track's start [deg]
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec, if known [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec, if known [mas/yr]
        distance DOUBLE -- Distance from the Sun, if known [kpc]
        width DOUBLE -- The stream's width, if known [deg]
        pm_width DOUBLE -- Its spread in proper motion about the track, if known [mas/yr]
        is_default BOOLEAN -- Galstreams' choice among the stream's tracks; NULL in an older copy
    """,
)

REFERENCE_DR3 = Table.declare(
    "reference_dr3",
    "The stars that `crossmatch gaia-dr3` last looked up, and what it found.",
    key=["source_id"],
    columns="""
        source_id BIGINT -- The star in this workspace
        dr3_source_id BIGINT -- Its nearest counterpart; NULL if there is none
        method VARCHAR -- neighbourhood, id or position
        separation DOUBLE -- Distance to it at J2016.0 [arcsec]
        ambiguous BOOLEAN -- There is a rival for either star, or G differs by over 0.5
        ra DOUBLE -- DR3 right ascension [deg]
        dec DOUBLE -- DR3 declination [deg]
        parallax DOUBLE -- DR3 parallax [mas]
        parallax_error DOUBLE -- Its error [mas]
        pmra DOUBLE -- DR3 proper motion in RA, times cos Dec [mas/yr]
        pmra_error DOUBLE -- Its error [mas/yr]
        pmdec DOUBLE -- DR3 proper motion in Dec [mas/yr]
        pmdec_error DOUBLE -- Its error [mas/yr]
        phot_g_mean_mag DOUBLE -- DR3 G magnitude [mag]
        bp_rp DOUBLE -- DR3 BP-RP colour [mag]
        radial_velocity DOUBLE -- DR3 radial velocity [km/s]
        radial_velocity_error DOUBLE -- Its error [km/s]
    """,
)

_LISTED_STAR = """
    catalog VARCHAR -- The file's name
    entry BIGINT -- The row in the file, from 1
    listed_id BIGINT -- The file's own id for the star
    ra DOUBLE -- Right ascension [deg]
    dec DOUBLE -- Declination [deg]
    years DOUBLE -- The file's epoch minus the workspace's [yr]
    radius DOUBLE -- Radius of the match; NULL to match by id [arcsec]"""

REFERENCE_STARS = Table.declare(
    "reference_stars",
    "The usable rows of your files of stars.",
    key=["catalog", "entry"],
    columns=_LISTED_STAR,
)

REFERENCE_ROWS = Table.declare(
    "reference_rows",
    "Every row of your files of stars, usable or not, with the file's own columns.",
    key=["catalog", "entry"],
    columns="""
        catalog VARCHAR -- The file's name
        entry BIGINT -- The row in the file, from 1
        problem VARCHAR -- Why it cannot be matched: no position or no id
        fields MAP(VARCHAR,VARCHAR) -- The text of each column, by its name
    """,
)

REFERENCE_OBJECTS = Table.declare(
    "reference_objects",
    "The usable rows of your files of clusters and dwarfs, and of Galstreams' lists.",
    key=["catalog", "entry"],
    columns="""
        catalog VARCHAR -- The file's name
        entry BIGINT -- The row in the file, from 1
        name VARCHAR -- The object's name
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        radius DOUBLE -- Radius of the match [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec, if listed [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec, if listed [mas/yr]
        distance DOUBLE -- Distance from the Sun, if listed [kpc]
        rv DOUBLE -- Heliocentric radial velocity, if listed [km/s]
    """,
)

REFERENCE_SPECTRA = Table.declare(
    "reference_spectra",
    "The usable rows of your files of velocities and metallicities.",
    key=["catalog", "entry"],
    columns=f"""{_LISTED_STAR}
        rv DOUBLE -- Heliocentric radial velocity [km/s]
        rv_error DOUBLE -- Its error; 10 if none is given [km/s]
        feh DOUBLE -- [Fe/H] [dex]
        feh_error DOUBLE -- Its error; 0.2 if none is given [dex]
    """,
)

CATALOG_STARS = Table.declare(
    "catalog_stars",
    "The rows of your files that are stars of the workspace. Join members on `source_id`.",
    key=["catalog", "entry"],
    columns="""
        catalog VARCHAR -- The file's name
        entry BIGINT -- The row in the file, from 1
        source_id BIGINT -- The nearest star
        separation DOUBLE -- Distance to it at the file's epoch; NULL if matched by id [arcsec]
        ambiguous BOOLEAN -- Another star is within the radius, or another row has this star
        searchable BOOLEAN -- The star passes the fiducial cuts
    """,
)

_BY_ID = """
    SELECT entry AS probe, source_id AS target, NULL::DOUBLE AS separation
    FROM stars JOIN reference_stars ON source_id = listed_id
    WHERE catalog = ?
"""
_NEAREST = f"""
    SELECT
        ?::VARCHAR AS catalog, probe AS entry, target AS source_id, separation,
        rivals > 1 OR count(*) OVER (PARTITION BY target) > 1 AS ambiguous,
        target IN (SELECT source_id FROM {FIDUCIAL_IDS} SEMI JOIN pairs ON source_id = target)
            AS searchable
    FROM (
        SELECT *, count(*) OVER (PARTITION BY probe) AS rivals FROM pairs
        QUALIFY row_number() OVER (PARTITION BY probe ORDER BY separation, target) = 1
    )
"""


def match_catalogs(con: "DuckDBPyConnection", run: Run) -> "list[pa.Table]":
    """The rows of `catalog_stars`. With no files, the stars are not read."""
    import pyarrow as pa

    found = [con.sql(CATALOG_STARS.empty_select()).to_arrow_table()]
    files = con.sql("SELECT DISTINCT catalog, years, radius FROM reference_stars").fetchall()
    for name, years, radius in files:
        if radius is None:
            pairs = con.sql(_BY_ID, params=[name]).to_arrow_table()
        else:
            rows = "SELECT entry AS id, ra, dec FROM reference_stars WHERE catalog = "
            pairs = pairs_within(con, rows + quote_text(name), moved("stars", years), radius)
        con.register("pairs", pairs)
        found.append(con.sql(_NEAREST, params=[name]).to_arrow_table())
        con.unregister("pairs")
    return [pa.concat_tables(found)]


REFERENCES = (
    REFERENCE_TRACKS,
    REFERENCE_DR3,
    REFERENCE_STARS,
    REFERENCE_ROWS,
    REFERENCE_OBJECTS,
    REFERENCE_SPECTRA,
)


_VERSION = 1
CATALOG_STARS_STEP = Step(
    tables=(CATALOG_STARS,),
    inputs=frozenset({"reference_stars", "stars", "star_cuts"}),
    settings=frozenset(),
    definition=f"version {_VERSION}",
    per_patch=False,
    make=match_catalogs,
    version=_VERSION,
    module=__name__,
)
