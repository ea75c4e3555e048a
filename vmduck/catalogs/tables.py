"""The tables that `ingest` fills."""

from vmduck.warehouse.table import Table

STARS = Table.declare(
    "stars",
    "Every ingested star with a valid position, before any cut.",
    key=["source_id"],
    columns="""
        source_id BIGINT -- Gaia's identifier, or a negative one made from the position
        ra DOUBLE -- Right ascension, ICRS [deg]
        dec DOUBLE -- Declination, ICRS [deg]
        parallax DOUBLE -- Parallax [mas]
        parallax_error DOUBLE -- Its error [mas]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmra_error DOUBLE -- Its error [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        pmdec_error DOUBLE -- Its error [mas/yr]
        phot_g_mean_mag DOUBLE -- G magnitude [mag]
        bp_rp DOUBLE -- BP-RP colour [mag]
        parallax_pmra_corr DOUBLE -- Correlation of the errors of parallax and pmra
        parallax_pmdec_corr DOUBLE -- Correlation of the errors of parallax and pmdec
        pmra_pmdec_corr DOUBLE -- Correlation of the errors of pmra and pmdec
        ruwe DOUBLE -- Renormalised unit weight error: near 1 for a good astrometric solution
        radial_velocity DOUBLE -- Radial velocity [km/s]
        radial_velocity_error DOUBLE -- Its error [km/s]
        ebv DOUBLE -- Reddening, E(B-V) [mag]
    """,
)

REJECTED_ROWS = Table.declare(
    "rejected_rows",
    "Input rows that are not in `stars`, apart from duplicates.",
    key=[],
    columns="""
        file VARCHAR -- Where the row came from
        source_id BIGINT -- Its identifier, if it has one
        ra DOUBLE -- Its right ascension, if readable [deg]
        dec DOUBLE -- Its declination, if readable [deg]
        reason VARCHAR -- Why it was rejected
    """,
)

INGESTS = Table.declare(
    "ingests",
    "Every file or table that was ingested.",
    key=["checksum"],
    columns="""
        file VARCHAR -- Its path, or the kind of table in memory
        origin VARCHAR -- Where it says that it came from, such as a service and a query
        checksum VARCHAR -- The first 32 digits of its SHA-256
        release VARCHAR -- Its Gaia release or "simulated", if known
        n_rows BIGINT -- Its rows
        n_added BIGINT -- Those that became stars
        n_duplicates BIGINT -- Those whose id was already there
        n_rejected BIGINT -- Those in `rejected_rows`
        column_mapping VARCHAR -- Its own name for each standard column, as JSON
    """,
)

SOURCES = (STARS, REJECTED_ROWS, INGESTS)
