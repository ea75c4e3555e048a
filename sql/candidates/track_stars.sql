-- The stars that pieces are fitted to: giants, the horizontal branch and red dwarfs too, at any
-- speed or height. The colour cut is made after dereddening. Masks and bad solutions are left out.
-- Beyond `track.max_stars`, the commonest kinds of star are thinned.
-- One row per (patch_id, source_id). Built for each patch.
WITH reddened AS (
    SELECT
        star.*,
        has_g,
        has_colour,
        has_parallax AND has_parallax_error AS uses_parallax,
        coalesce(ebv, 0) AS ebv,
        bp_rp - $colour_excess::FLOAT * coalesce(ebv, 0) AS colour,
        hash(floor(phi), floor(lam), floor(2 * phot_g_mean_mag), floor(10 * colour)) AS kind
    FROM patch_stars AS star
    JOIN star_cuts USING (patch_id, source_id)
    JOIN patch_features USING (patch_id)
    LEFT JOIN reddening
        ON cell_phi = floor(phi * $cells_a_degree) AND cell_lam = floor(lam * $cells_a_degree)
    WHERE central AND bright
        AND (NOT has_colour OR colour BETWEEN $track_min_colour AND $track_max_colour)
),

kinds AS (SELECT kind, count(*) AS n FROM reddened GROUP BY kind),

-- What each kind may have, if all the rarer ones are kept whole. The largest value just fits.
allowances AS (
    SELECT ($track_max_stars - sum(n) OVER rarer + n) / count(*) OVER commoner AS allowance
    FROM kinds
    WINDOW
        rarer AS (ORDER BY n, kind ROWS UNBOUNDED PRECEDING),
        commoner AS (ORDER BY n, kind ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)
),

thinned AS (
    SELECT reddened.*, least((SELECT max(allowance) FROM allowances) / n, 1) AS kept_share
    FROM reddened
    JOIN kinds USING (kind)
    WHERE hash(source_id) % 1000000 < kept_share * 1000000
),

passing AS (
    SELECT
        thinned.*, pmra_error, pmdec_error, parallax_pmra_corr, parallax_pmdec_corr, pmra_pmdec_corr
    FROM thinned
    JOIN stars USING (source_id)
    WHERE stars.dec BETWEEN $centre_dec - $fiducial_radius - 1 AND $centre_dec + $fiducial_radius + 1
        AND coalesce(ruwe <= $track_max_ruwe, true)
),

masked AS (
    SELECT source_id
    FROM passing
    JOIN masks ON abs(passing.lam - masks.lam) < masks.radius
    WHERE angular_separation(passing.phi, passing.lam, masks.phi, masks.lam) < masks.radius
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    source_id::BIGINT AS source_id,  -- The star
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    phi::FLOAT AS phi,  -- Patch longitude [deg]
    lam::FLOAT AS lam,  -- Patch latitude, λ [deg]
    pm_phi::FLOAT AS pm_phi,  -- Proper motion in φ, times cos λ [mas/yr]
    pm_lam::FLOAT AS pm_lam,  -- Proper motion in λ [mas/yr]
    pmra::FLOAT AS pmra,  -- Proper motion in RA, times cos Dec [mas/yr]
    pmdec::FLOAT AS pmdec,  -- Proper motion in Dec [mas/yr]
    pm_error::FLOAT AS pm_error,  -- RMS of the two errors [mas/yr]
    if(uses_parallax, parallax, NULL)::FLOAT AS parallax,  -- Parallax, if the patch uses it [mas]
    if(uses_parallax, parallax_error, NULL)::FLOAT AS parallax_error,  -- Its error [mas]
    if(has_g, phot_g_mean_mag, NULL)::FLOAT AS phot_g_mean_mag,  -- G, if the patch uses it [mag]
    if(has_colour, bp_rp, NULL)::FLOAT AS bp_rp,  -- BP-RP, if the patch uses it [mag]
    ebv::FLOAT AS map_ebv,  -- E(B-V) there, from `reddening` [mag]
    (pmra_error / nullif(pmdec_error, 0))::FLOAT AS error_ratio,  -- `pmra_error` over `pmdec_error`
    parallax_pmra_corr::FLOAT AS rho_parallax_pmra,  -- Correlation of those errors
    parallax_pmdec_corr::FLOAT AS rho_parallax_pmdec,  -- Correlation of those errors
    pmra_pmdec_corr::FLOAT AS rho_pmra_pmdec,  -- Correlation of those errors
    kept_share::FLOAT AS kept_share  -- Of the stars of its place, G and colour; 1 unless thinned
FROM passing
ANTI JOIN masked USING (source_id)
WHERE NOT uses_parallax OR parallax + parallax_error IS NOT NULL
