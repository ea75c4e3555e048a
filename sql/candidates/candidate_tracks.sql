-- The model of each candidate, about every degree along it.
-- One row per (candidate_id, point).
SELECT
    candidate_id::BIGINT AS candidate_id,  -- The candidate
    point::INTEGER AS point,  -- Order along the track
    phi1::DOUBLE AS phi1,  -- Position along the candidate's great circle [deg]
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    pmra::DOUBLE AS pmra,  -- Proper motion in RA, times cos Dec [mas/yr]
    pmdec::DOUBLE AS pmdec,  -- Proper motion in Dec [mas/yr]
    path::DOUBLE AS path,  -- Position across the great circle, as `phi2` is for a member [deg]
    local_width::DOUBLE AS local_width,  -- Gaussian sigma across the track [deg]
    density::DOUBLE AS density,  -- Members for each degree of phi1, where the catalogue has stars [1/deg]
    distance_offset::DOUBLE AS distance_offset,  -- Distance modulus, less that in the middle [mag]
    path_uncertainty::DOUBLE AS path_uncertainty,  -- Standard error of `path` [deg]
    pmra_uncertainty::DOUBLE AS pmra_uncertainty,  -- Standard error of `pmra` [mas/yr]
    pmdec_uncertainty::DOUBLE AS pmdec_uncertainty,  -- Standard error of `pmdec` [mas/yr]
    density_uncertainty::DOUBLE AS density_uncertainty,  -- Standard error of `density` [1/deg]
    distance_offset_uncertainty::DOUBLE AS distance_offset_uncertainty  -- Standard error of `distance_offset` [mag]
FROM (FROM fitted_tracks UNION ALL FROM guided_tracks)
SEMI JOIN candidates USING (candidate_id)
