-- The distant stars of each patch, in coordinates centred on it (section 2.1).
-- One row per (patch_id, source_id). Built for each patch. A view, held during a build.
WITH placed AS (
    SELECT
        stars.*,
        patch_id,
        patches.ra AS centre_ra,
        patches.dec AS centre_dec,
        angular_separation(stars.ra, stars.dec, centre_ra, centre_dec) AS separation,
        offset_tilt(stars.ra, stars.dec, centre_ra, centre_dec) AS tilt
    FROM stars
    JOIN patch_members USING (source_id)
    JOIN patches USING (patch_id)
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    source_id::BIGINT AS source_id,  -- The star
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    offset_lon(ra, dec, centre_ra, centre_dec)::FLOAT AS phi,  -- Patch longitude [deg]
    offset_lat(ra, dec, centre_ra, centre_dec)::FLOAT AS lam,  -- Patch latitude, λ [deg]
    separation::FLOAT AS separation,  -- Distance from the patch centre [deg]
    tilted_east(pmra, pmdec, tilt)::FLOAT AS pm_phi,  -- Proper motion in φ, times cos λ [mas/yr]
    tilted_north(pmra, pmdec, tilt)::FLOAT AS pm_lam,  -- Proper motion in λ [mas/yr]
    pmra::FLOAT AS pmra,  -- Proper motion in RA, times cos Dec [mas/yr]
    pmdec::FLOAT AS pmdec,  -- Proper motion in Dec [mas/yr]
    sqrt((pmra_error ** 2 + pmdec_error ** 2) / 2)::FLOAT AS pm_error,  -- RMS of the two errors [mas/yr]
    parallax::FLOAT AS parallax,  -- Parallax [mas]
    parallax_error::FLOAT AS parallax_error,  -- Its error [mas]
    phot_g_mean_mag::FLOAT AS phot_g_mean_mag,  -- G magnitude [mag]
    bp_rp::FLOAT AS bp_rp  -- BP-RP colour [mag]
FROM placed
