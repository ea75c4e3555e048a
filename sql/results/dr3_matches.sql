-- The possible members that were looked up in Gaia DR3, with its measurements where one was found.
-- One row per (kind, result_id, source_id).
SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    source_id::BIGINT AS source_id,  -- The star in this workspace
    probability::DOUBLE AS probability,  -- The chance that it is a member; 1 in a stream
    dr3_source_id::BIGINT AS dr3_source_id,  -- Its nearest counterpart; NULL if there is none
    method::VARCHAR AS method,  -- neighbourhood, id or position
    separation::DOUBLE AS separation,  -- Distance to it at J2016.0 [arcsec]
    ambiguous::BOOLEAN AS ambiguous,  -- There is a rival for either star, or G differs by over 0.5
    d.ra::DOUBLE AS ra,  -- DR3 right ascension [deg]
    d.dec::DOUBLE AS dec,  -- DR3 declination [deg]
    parallax::DOUBLE AS parallax,  -- DR3 parallax [mas]
    parallax_error::DOUBLE AS parallax_error,  -- Its error [mas]
    d.pmra::DOUBLE AS pmra,  -- DR3 proper motion in RA, times cos Dec [mas/yr]
    pmra_error::DOUBLE AS pmra_error,  -- Its error [mas/yr]
    d.pmdec::DOUBLE AS pmdec,  -- DR3 proper motion in Dec [mas/yr]
    pmdec_error::DOUBLE AS pmdec_error,  -- Its error [mas/yr]
    phot_g_mean_mag::DOUBLE AS phot_g_mean_mag,  -- DR3 G magnitude [mag]
    bp_rp::DOUBLE AS bp_rp,  -- DR3 BP-RP colour [mag]
    radial_velocity::DOUBLE AS radial_velocity,  -- DR3 radial velocity [km/s]
    radial_velocity_error::DOUBLE AS radial_velocity_error  -- Its error [km/s]
FROM result_members
JOIN reference_dr3 AS d USING (source_id)
