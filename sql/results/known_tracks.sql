-- One Galstreams track of each stream that reaches a patch, in full, with a point about every 0.5°.
-- It is the track that the results match best, or else the default unless only another was searched.
-- One row per (track, point).
WITH placed AS (
    SELECT
        track,
        point,
        patch_id,
        angular_separation(t.ra, t.dec, p.ra, p.dec) AS separation,
        offset_lon(t.ra, t.dec, p.ra, p.dec) AS phi,
        offset_lat(t.ra, t.dec, p.ra, p.dec) AS lam
    FROM reference_tracks AS t, patches AS p
    WHERE angular_separation(t.ra, t.dec, p.ra, p.dec) < p.radius
),

cells AS (
    SELECT
        track,
        point,
        patch_id,
        (floor((phi / radius + 1) / 2 * side) * side + floor((lam / radius + 1) / 2 * side))::BIGINT AS cell
    FROM placed
    JOIN (SELECT patch_id, radius, round(sqrt(len(coverage))) AS side FROM footprints) USING (patch_id)
    WHERE separation < $fiducial_radius
),

covered AS (
    SELECT DISTINCT track, point, true AS searched
    FROM cells
    JOIN (
        SELECT patch_id, unnest(range(len(coverage))) AS cell, unnest(coverage) AS share
        FROM footprints
    ) USING (patch_id, cell)
    WHERE share > 0.5
),

shown AS (
    SELECT track
    FROM (
        SELECT name, track, coalesce(bool_or(is_default), true) AS is_default, count(searched) AS n_searched
        FROM reference_tracks
        LEFT JOIN covered USING (track, point)
        WHERE track IN (SELECT track FROM placed)
        GROUP BY name, track
    )
    LEFT JOIN (
        SELECT track, count_if(kind = 'candidate') AS n_candidates, max(overlap) AS matched
        FROM known_matches GROUP BY track
    ) USING (track)
    WHERE matched IS NOT NULL OR name IN (SELECT name FROM reference_tracks WHERE is_default IS NOT false)
    QUALIFY row_number() OVER (
        PARTITION BY name
        ORDER BY n_candidates DESC NULLS LAST, matched DESC, n_searched = 0, NOT is_default, n_searched DESC, track
    ) = 1
)

SELECT
    name::VARCHAR AS name,  -- The known stream
    track::VARCHAR AS track,  -- Galstreams' name for this track of it
    point::INTEGER AS point,  -- Order along the track
    along::DOUBLE AS along,  -- Distance from the track's start [deg]
    ra::DOUBLE AS ra,  -- Right ascension [deg]
    dec::DOUBLE AS dec,  -- Declination [deg]
    pmra::DOUBLE AS pmra,  -- Proper motion in RA, times cos Dec, if known [mas/yr]
    pmdec::DOUBLE AS pmdec,  -- Proper motion in Dec, if known [mas/yr]
    distance::DOUBLE AS distance,  -- Distance from the Sun, if known [kpc]
    width::DOUBLE AS width,  -- The known stream's width, if known [deg]
    coalesce(searched, false)::BOOLEAN AS searched  -- In a fiducial disc, where there are stars
FROM reference_tracks
LEFT JOIN covered USING (track, point)
WHERE track IN (SELECT track FROM shown)
