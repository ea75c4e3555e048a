-- Each result's best match among the known streams. Empty until `crossmatch galstreams` is run.
-- One row per (kind, result_id).
WITH results AS (
    SELECT 'stream' AS kind, stream_id AS result_id FROM streams
    UNION ALL
    SELECT 'candidate', candidate_id FROM candidates
),

best AS (
    SELECT kind, result_id, verdict, name, track, overlap, beyond, separation, angle, pm_difference
    FROM known_overlaps
    WHERE verdict IN ('known', 'extension', 'position-only')
    QUALIFY row_number() OVER (
        PARTITION BY kind, result_id
        ORDER BY verdict = 'position-only', overlap DESC, pm_difference, separation, track
    ) = 1
),

neighbours AS (
    SELECT kind, result_id, first(name ORDER BY overlap DESC, track) AS alongside
    FROM known_overlaps
    WHERE verdict = 'other motion'
    GROUP BY kind, result_id
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    coalesce(verdict, 'new')::VARCHAR AS label,  -- known, extension, position-only or new
    name::VARCHAR AS name,  -- The known stream; NULL if new
    track::VARCHAR AS track,  -- Its track
    overlap::DOUBLE AS overlap,  -- Length of the result that lies on the track [deg]
    beyond::DOUBLE AS beyond,  -- Length of the result past the track's ends [deg]
    separation::DOUBLE AS separation,  -- Median offset from the track in the overlap [deg]
    angle::DOUBLE AS angle,  -- Angle between them there [deg]
    pm_difference::DOUBLE AS pm_difference,  -- Median difference in proper motion there [mas/yr]
    alongside::VARCHAR AS alongside  -- A known stream that it follows with another proper motion
FROM results
LEFT JOIN best USING (kind, result_id)
LEFT JOIN neighbours USING (kind, result_id)
WHERE EXISTS (SELECT 1 FROM reference_tracks)
