-- Which fiducial cuts each star passes (section 2.3). A cut on a missing feature is skipped.
-- One row per (patch_id, source_id). Built for each patch.
WITH heights AS (
    SELECT
        *,
        CASE WHEN parallax > 0 AND parallax_error / parallax < $fiducial_good_parallax THEN galactic_z(
            galactic_l(ra, dec),
            galactic_b(ra, dec),
            1 / (parallax + $fiducial_parallax_sigmas * parallax_error),
            $fiducial_sun_distance,
            $fiducial_sun_height
        ) END AS z95
    FROM patch_stars
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    source_id::BIGINT AS source_id,  -- The star
    z95::FLOAT AS z95,  -- Height at the parallax's upper limit, where that is good [kpc]
    (separation < $fiducial_radius)::BOOLEAN AS central,  -- Within the fiducial radius
    coalesce(NOT has_g OR phot_g_mean_mag < $fiducial_max_g, false)::BOOLEAN AS bright,  -- Passes the G cut
    coalesce(
        NOT has_colour OR bp_rp BETWEEN $fiducial_min_colour AND $fiducial_max_colour, false
    )::BOOLEAN AS in_colour,  -- Passes the colour cut
    (greatest(abs(pm_phi), abs(pm_lam)) >= $fiducial_min_pm)::BOOLEAN AS moving,  -- Passes the proper-motion cut
    coalesce(abs(z95) > $fiducial_min_z95, true)::BOOLEAN AS off_disc  -- Passes the disc cut
FROM heights
JOIN patch_features USING (patch_id)
