-- Streams as the paper defines them, before its cut on significance (sections 3.5 and 4.3).
-- One row per (stream_id).
WITH pieces AS (
    SELECT
        stream_id,
        any_value(stream_sigma) AS sigma,
        count(DISTINCT patch_id) AS n_patches
    FROM stream_protostreams
    GROUP BY stream_id
),

shapes AS (
    SELECT
        stream_id,
        count(*) AS n_stars,
        max(phi1) - min(phi1) AS length,
        median(pmra) AS pmra,
        median(pmdec) AS pmdec
    FROM stream_members
    GROUP BY stream_id
)

SELECT
    stream_id::BIGINT AS stream_id,  -- The stream; 1 is the most significant
    sigma::DOUBLE AS sigma,  -- Significance
    (sigma > threshold)::BOOLEAN AS significant,  -- Passes the paper's final cut: see `stream_alarms`
    n_stars::BIGINT AS n_stars,  -- Distinct line stars
    n_patches::BIGINT AS n_patches,  -- Patches that found it
    ra::DOUBLE AS ra,  -- Right ascension of its middle, where phi1 = 0 [deg]
    dec::DOUBLE AS dec,  -- Declination of its middle [deg]
    pole_ra::DOUBLE AS pole_ra,  -- Right ascension of its great circle's pole [deg]
    pole_dec::DOUBLE AS pole_dec,  -- Declination of that pole [deg]
    length::DOUBLE AS length,  -- Extent of its stars in phi1 [deg]
    pmra::DOUBLE AS pmra,  -- Median proper motion in RA, times cos Dec [mas/yr]
    pmdec::DOUBLE AS pmdec,  -- Median proper motion in Dec [mas/yr]
    expected_false::DOUBLE AS expected_false,  -- False rows expected at this σ or above, in all the searched sky
    caveat::VARCHAR AS caveat  -- Why σ cannot be trusted; NULL if it can
FROM pieces
JOIN shapes USING (stream_id)
JOIN stream_frames USING (stream_id)
JOIN stream_alarms USING (stream_id)
