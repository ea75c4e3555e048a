-- The stars that are searched for candidates, each once: giants, the horizontal branch and red
-- dwarfs too, at any speed or height. The colour cut is made after dereddening. Masks and bad
-- solutions are left out. Beyond `track.max_stars`, the commonest kinds of star are thinned.
-- One row per (patch_id, source_id). Built for each patch. A view.
SELECT
    patch_id::BIGINT AS patch_id,  -- The patch whose tile holds it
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
    parallax::FLOAT AS parallax,  -- Parallax, if the patch uses it [mas]
    parallax_error::FLOAT AS parallax_error,  -- Its error [mas]
    phot_g_mean_mag::FLOAT AS phot_g_mean_mag,  -- G, if the patch uses it [mag]
    bp_rp::FLOAT AS bp_rp,  -- BP-RP, if the patch uses it [mag]
    map_ebv::FLOAT AS map_ebv,  -- E(B-V) there, from `reddening` [mag]
    error_ratio::FLOAT AS error_ratio,  -- `pmra_error` over `pmdec_error`
    rho_parallax_pmra::FLOAT AS rho_parallax_pmra,  -- Correlation of those errors
    rho_parallax_pmdec::FLOAT AS rho_parallax_pmdec,  -- Correlation of those errors
    rho_pmra_pmdec::FLOAT AS rho_pmra_pmdec,  -- Correlation of those errors
    kept_share::FLOAT AS kept_share  -- Of the stars of its place, G and colour; 1 unless thinned
FROM searched_stars
