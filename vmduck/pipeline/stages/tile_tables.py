"""The tables of a tile."""

from vmduck.warehouse.table import Table

MIN_STARS = 300  # in a tile and its margin, to fit a background
MIN_PROBABILITY = 0.01
# Each star's own draw from [0, 1), for thinning: Knuth's multiplicative hash, modulo 2³¹ − 1.
# DuckDB's hash() may change with its version.
LOT = "(abs(source_id % 2147483647) * 1327217885 % 2147483647 / 2147483647)"
CELL_NSIDE = 16  # cells are 3.7° across, or half a stream's lane

TRACK_FITS = Table.declare(
    "track_fits",
    "Pieces: stream plus background, fitted within one tile, down to well below the threshold.",
    key=["fit_id"],
    columns="""
        fit_id BIGINT -- The piece
        patch_id BIGINT -- The patch of its tile
        significance DOUBLE -- √(2 ln L), where L is the likelihood ratio
        n_components INTEGER -- Always 1: a spur is a piece of its own
        width DOUBLE -- Gaussian sigma across the track [deg]
        pm_dispersion DOUBLE -- Its spread in proper motion, beyond the errors [mas/yr]
        parallax DOUBLE -- Its mean parallax, with no zero-point correction [mas]
    """,
)

TRACK_MEMBERS = Table.declare(
    "track_members",
    f"The stars with at least a {MIN_PROBABILITY:.0%} chance of belonging to each piece.",
    key=["fit_id", "source_id"],
    columns="""
        fit_id BIGINT -- The piece
        source_id BIGINT -- The star
        patch_id BIGINT -- The patch of the piece's tile. A star in the margin has another.
        probability DOUBLE -- The chance that it is a member, if the stream is real
    """,
)

SEARCHED_STARS = Table.declare(
    "searched_stars",
    "`track_stars` with their `track_background`, as they are stored: cell by cell, so that a fit "
    "reads only the cells along its stream.",
    key=["patch_id", "cell", "source_id"],
    grouped_by="cell",
    columns=f"""
        patch_id BIGINT -- The patch whose tile holds it
        cell INTEGER -- Its HEALPix pixel: nside {CELL_NSIDE}, nested, ICRS
        source_id BIGINT -- The star
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        phi FLOAT -- Patch longitude [deg]
        lam FLOAT -- Patch latitude, λ [deg]
        pm_phi FLOAT -- Proper motion in φ, times cos λ [mas/yr]
        pm_lam FLOAT -- Proper motion in λ [mas/yr]
        pmra FLOAT -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec FLOAT -- Proper motion in Dec [mas/yr]
        pm_error FLOAT -- RMS of the two errors [mas/yr]
        parallax FLOAT -- Parallax, if the patch uses it [mas]
        parallax_error FLOAT -- Its error [mas]
        phot_g_mean_mag FLOAT -- G, if the patch uses it [mag]
        bp_rp FLOAT -- BP-RP, if the patch uses it [mag]
        map_ebv FLOAT -- E(B-V) there, from `reddening` [mag]
        error_ratio FLOAT -- `pmra_error` over `pmdec_error`
        rho_parallax_pmra FLOAT -- Correlation of those errors
        rho_parallax_pmdec FLOAT -- Correlation of those errors
        rho_pmra_pmdec FLOAT -- Correlation of those errors
        kept_share FLOAT -- Of the stars of its place, G and colour; 1 unless thinned
        has_background BOOLEAN -- Its tile has enough stars to learn the three densities that follow
        surface_density FLOAT -- Stars for each covered square degree there
        trait_density FLOAT -- p(G, colour, parallax | position), of those that the patch uses
        pm_density FLOAT -- p(proper motion | all else), for each (mas/yr)²
    """,
)

FAINT_CLUMPS = Table.declare(
    "faint_clumps",
    "Spots of stars that share a motion and a sequence, but are too faint for a mask: dwarfs and "
    "clusters. Track fits count them as background. Two tiles may each list one near their border.",
    key=["clump_id"],
    columns="""
        clump_id BIGINT -- The clump
        patch_id BIGINT -- The patch of its tile
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        n_stars DOUBLE -- Sum of its stars' probabilities
        significance DOUBLE -- √(2 ln L) of its stars alone. Its false-alarm rate is not known.
    """,
)
