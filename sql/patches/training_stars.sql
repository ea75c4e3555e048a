-- The stars that the flows learn from: those a little beyond the fiducial cuts, or all of them.
-- Stars at a strong compact peak are left out, or every flow would bend around them.
-- One row per (patch_id, source_id). Built for each patch.
WITH strong_pixels AS (
    SELECT DISTINCT round(phi, 1) AS phi, round(lam, 1) AS lam
    FROM compact_peaks
    WHERE significance > $veto_significance
),

in_object AS (
    SELECT source_id
    FROM patch_stars AS star
    JOIN strong_pixels AS peak ON abs(star.lam - peak.lam) < $veto_radius
    WHERE angular_separation(star.phi, star.lam, peak.phi, peak.lam) < $veto_radius
),

complete AS (
    SELECT
        *,
        off_disc
        AND separation < $fiducial_radius + $training_radius_margin
        AND (NOT has_g OR phot_g_mean_mag < $fiducial_max_g + $training_g_margin)
        AND (
            NOT has_colour
            OR bp_rp BETWEEN $fiducial_min_colour - $training_colour_margin
            AND $fiducial_max_colour + $training_colour_margin
        ) AS near_fiducial
    FROM patch_stars
    JOIN star_cuts USING (patch_id, source_id)
    JOIN patch_features USING (patch_id)
    ANTI JOIN in_object USING (source_id)
    WHERE (NOT has_g OR phot_g_mean_mag IS NOT NULL) AND (NOT has_colour OR bp_rp IS NOT NULL)
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    source_id::BIGINT AS source_id,  -- The star
    phi::FLOAT AS phi,  -- Patch longitude [deg]
    lam::FLOAT AS lam,  -- Patch latitude, λ [deg]
    pm_phi::FLOAT AS pm_phi,  -- Proper motion in φ, times cos λ [mas/yr]
    pm_lam::FLOAT AS pm_lam,  -- Proper motion in λ [mas/yr]
    if(has_g, phot_g_mean_mag, NULL)::FLOAT AS phot_g_mean_mag,  -- G, if the patch uses it [mag]
    if(has_colour, bp_rp, NULL)::FLOAT AS bp_rp,  -- BP-RP, if the patch uses it [mag]
    (central AND bright AND in_colour AND moving AND off_disc)::BOOLEAN AS searchable  -- A fiducial star
FROM complete
WHERE near_fiducial OR $model_train_on = 'all'
