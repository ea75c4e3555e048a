-- The stars that pieces are fitted to: the fiducial ones and the slow ones, outside the masks.
-- One row per (patch_id, source_id). Built for each patch.
WITH passing AS (
    SELECT *, has_parallax AND has_parallax_error AS uses_parallax
    FROM patch_stars
    JOIN star_cuts USING (patch_id, source_id)
    JOIN patch_features USING (patch_id)
    WHERE central AND bright AND in_colour AND off_disc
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
    if(has_colour, bp_rp, NULL)::FLOAT AS bp_rp  -- BP-RP, if the patch uses it [mag]
FROM passing
ANTI JOIN masked USING (source_id)
WHERE NOT uses_parallax OR parallax + parallax_error IS NOT NULL
