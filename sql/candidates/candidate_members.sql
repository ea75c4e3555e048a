-- The possible members of each candidate. Its members are those with is_likely(probability), above 0.5.
-- One row per (candidate_id, source_id).
SELECT
    candidate_id::BIGINT AS candidate_id,  -- The candidate
    source_id::BIGINT AS source_id,  -- The star
    probability::DOUBLE AS probability,  -- The chance that it is a member, if the stream is real
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    pmra::DOUBLE AS pmra,  -- Proper motion in RA, times cos Dec [mas/yr]
    pmdec::DOUBLE AS pmdec,  -- Proper motion in Dec [mas/yr]
    phi1::DOUBLE AS phi1,  -- Position along the candidate's great circle [deg]
    phi2::DOUBLE AS phi2,  -- Position across it [deg]
    g_mag::DOUBLE AS g_mag,  -- G magnitude: `phot_g_mean_mag` in `stars` [mag]
    colour::DOUBLE AS colour  -- BP-RP: `bp_rp` in `stars` [mag]
FROM (FROM fitted_members UNION ALL FROM guided_members)
SEMI JOIN candidates USING (candidate_id)
