-- The stars that pass every fiducial cut, and so can be members of a stream (section 2.3).
-- One row per (patch_id, source_id). Built for each patch. A view, held during a build.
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
    phot_g_mean_mag::FLOAT AS phot_g_mean_mag,  -- G magnitude [mag]
    bp_rp::FLOAT AS bp_rp  -- BP-RP colour [mag]
FROM patch_stars
JOIN star_cuts USING (patch_id, source_id)
WHERE central AND bright AND in_colour AND moving AND off_disc
