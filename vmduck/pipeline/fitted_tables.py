"""The tables of whole streams."""

from dataclasses import replace

from vmduck.warehouse.table import Table

FITTED_STREAMS = Table.declare(
    "fitted_streams",
    "One fit for each stream, before the false-alarm threshold. Most of them are noise.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The fit, numbered by falling significance
        significance DOUBLE -- √(2 ln L) over the searched stars, less the cost of a freer track
        n_patches BIGINT -- Patches whose tile fitted a piece of it
        n_stars DOUBLE -- Sum of its membership probabilities
        ra DOUBLE -- Right ascension of the middle of its track [deg]
        dec DOUBLE -- Declination there [deg]
        pmra DOUBLE -- Proper motion in RA there, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec there [mas/yr]
        length DOUBLE -- Length along the track, gaps included [deg]
        width DOUBLE -- Gaussian sigma across the track [deg]
        pm_dispersion DOUBLE -- Spread in proper motion, beyond the errors [mas/yr]
        parallax DOUBLE -- Parallax in the middle, with no zero-point correction [mas]
        is_clump BOOLEAN -- It is one spot, like a cluster or dwarf, and little else
        distance_gradient DOUBLE -- Mean change of distance modulus with phi1 [mag/deg]
        pmra_uncertainty DOUBLE -- Standard error of `pmra` [mas/yr]
        pmdec_uncertainty DOUBLE -- Standard error of `pmdec` [mas/yr]
        width_uncertainty DOUBLE -- Standard error of `width` [deg]
        parallax_uncertainty DOUBLE -- Standard error of `parallax`, without Gaia's zero point [mas]
        distance_gradient_uncertainty DOUBLE -- Standard error of `distance_gradient` [mag/deg]
        all_stars BOOLEAN -- Every star near it was weighed, and not only the `track_stars`
        structure_id BIGINT -- The wide structure that it is part of; NULL for a fit of one track
        structure_width DOUBLE -- Rough Gaussian sigma across that structure [deg]
        crowding DOUBLE -- `track_stars` for each square degree, around its members
        track_ebv DOUBLE -- Mean E(B-V) at its members, from `reddening` [mag]
    """,
)

FITTED_MEMBERS = Table.declare(
    "fitted_members",
    "The stars with at least a 1% chance of belonging to each fit.",
    key=["candidate_id", "source_id"],
    columns="""
        candidate_id BIGINT -- The fit
        source_id BIGINT -- The star
        fit_id BIGINT -- The piece that the fit grew from
        probability DOUBLE -- The chance that it is a member, if the stream is real
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        phi1 DOUBLE -- Position along the fit's great circle [deg]
        phi2 DOUBLE -- Position across it [deg]
        g_mag DOUBLE -- G magnitude: `phot_g_mean_mag` in `stars` [mag]
        colour DOUBLE -- BP-RP: `bp_rp` in `stars` [mag]
    """,
)

FITTED_TRACKS = Table.declare(
    "fitted_tracks",
    "The model of each fit, about every degree along it.",
    key=["candidate_id", "point"],
    columns="""
        candidate_id BIGINT -- The fit
        point INTEGER -- Order along the track
        phi1 DOUBLE -- Position along the fit's great circle [deg]
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        path DOUBLE -- Position across the great circle, as `phi2` is for a member [deg]
        local_width DOUBLE -- Gaussian sigma across the track [deg]
        density DOUBLE -- Members for each degree of phi1, where the catalogue has stars [1/deg]
        distance_offset DOUBLE -- Distance modulus, less that in the middle [mag]
        path_uncertainty DOUBLE -- Standard error of `path` [deg]
        pmra_uncertainty DOUBLE -- Standard error of `pmra` [mas/yr]
        pmdec_uncertainty DOUBLE -- Standard error of `pmdec` [mas/yr]
        density_uncertainty DOUBLE -- Standard error of `density` [1/deg]
        distance_offset_uncertainty DOUBLE -- Standard error of `distance_offset` [mag]
    """,
)

FITTED_PIECES = Table.declare(
    "fitted_pieces",
    "The pieces that each fit accounts for.",
    key=["fit_id"],
    columns="""
        fit_id BIGINT -- The piece
        candidate_id BIGINT -- Its fit
    """,
)

GUIDED_STREAMS = replace(
    FITTED_STREAMS,
    name="guided_streams",
    meaning="The guided search's fits, before its threshold. Their ids follow `fitted_streams`.",
    columns=tuple(c for c in FITTED_STREAMS.columns if not c.name.startswith("structure_")),
)
GUIDED_MEMBERS = replace(
    FITTED_MEMBERS,
    name="guided_members",
    meaning="The stars with at least a 1% chance of belonging to each guided fit.",
)
GUIDED_TRACKS = replace(
    FITTED_TRACKS,
    name="guided_tracks",
    meaning="The model of each guided fit, about every degree along it.",
)

# For the queries that treat both searches alike.
EVERY_FIT = "(FROM fitted_streams UNION ALL BY NAME FROM guided_streams)"
EVERY_MEMBER = "(FROM fitted_members UNION ALL FROM guided_members)"
EVERY_TRACK = "(FROM fitted_tracks UNION ALL FROM guided_tracks)"
EVERY_ALARM = "(FROM false_alarms UNION ALL FROM guided_alarms)"
