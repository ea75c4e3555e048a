-- The members of streams and the possible members of candidates, together.
-- One row per (kind, result_id, source_id). A view.
WITH members AS (
    SELECT 'stream' AS kind, stream_id AS result_id, source_id, 1 AS probability, phi1, ra, dec, pmra, pmdec
    FROM stream_members
    UNION ALL
    SELECT 'candidate', candidate_id, source_id, probability, phi1, ra, dec, pmra, pmdec
    FROM candidate_members
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    source_id::BIGINT AS source_id,  -- The star
    probability::DOUBLE AS probability,  -- The chance that it is a member; 1 in a stream
    phi1::DOUBLE AS phi1,  -- Position along the result's great circle [deg]
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    pmra::DOUBLE AS pmra,  -- Proper motion in RA, times cos Dec [mas/yr]
    pmdec::DOUBLE AS pmdec  -- Proper motion in Dec [mas/yr]
FROM members
