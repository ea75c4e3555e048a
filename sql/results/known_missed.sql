-- Known streams in the searched area that match no candidate and no significant stream.
-- One row per (name).
WITH steps AS (
    SELECT *, (coalesce(lead(along) OVER w, along) - coalesce(lag(along) OVER w, along)) / 2 AS step
    FROM known_tracks
    WINDOW w AS (PARTITION BY track ORDER BY point)
),

found AS (  -- Position alone counts only for a result that has no better match.
    SELECT name
    FROM (
        SELECT kind, stream_id, name FROM known_overlaps WHERE verdict IN ('known', 'extension')
        UNION ALL
        SELECT kind, stream_id, name FROM known_matches WHERE label = 'position-only'
    )
    LEFT JOIN streams USING (stream_id)
    WHERE kind = 'candidate' OR significant
)

SELECT
    name::VARCHAR AS name,  -- The known stream
    round(sum(step), 6)::DOUBLE AS length,  -- Its length inside the searched area [deg]
    list(ra ORDER BY track, point)[count(*) // 2 + 1]::DOUBLE AS ra,  -- Right ascension of the middle of that [deg]
    list(dec ORDER BY track, point)[count(*) // 2 + 1]::DOUBLE AS dec,  -- Declination there [deg]
    median(pmra)::DOUBLE AS pmra,  -- Median proper motion in RA, times cos Dec, if known [mas/yr]
    median(pmdec)::DOUBLE AS pmdec,  -- Median proper motion in Dec, if known [mas/yr]
    median(distance)::DOUBLE AS distance  -- Median distance, if known [kpc]
FROM steps
WHERE searched AND name NOT IN (SELECT name FROM found)
GROUP BY name
