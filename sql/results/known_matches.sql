-- Each result's best match among the known streams, clusters and dwarfs.
-- Empty until `crossmatch galstreams` is run.
-- One row per (kind, result_id).
WITH results AS (
    SELECT 'stream' AS kind, stream_id AS result_id FROM streams
    UNION ALL
    SELECT 'candidate', candidate_id FROM candidates
),

followed AS (  -- A track without motions yields to another of its stream that has them.
    FROM known_overlaps
    QUALIFY verdict IN ('known', 'extension') OR (
        verdict = 'position-only' AND NOT bool_or(verdict = 'other motion') OVER (PARTITION BY kind, result_id, name)
    )
),

passed AS (  -- An object may be in several lists. One that gives its motion settles the matter.
    FROM known_passes
    QUALIFY pm_difference IS NOT NULL OR NOT bool_or(verdict = 'other motion') OVER (PARTITION BY kind, result_id)
),

offers AS (
    SELECT
        kind, result_id, verdict AS label, name, track, overlap, beyond, separation, angle, pm_difference, basis,
        CASE WHEN verdict = 'position-only' THEN 7 WHEN basis = 'track' THEN 2 WHEN basis = 'wide' THEN 3 ELSE 5 END AS rank,
        closeness,
        CASE basis
            WHEN 'continuation' THEN printf('It continues %s past the end of track %s', name, track)
            WHEN 'wide' THEN printf('It lies within the wide structure %s for %.0f°', name, overlap)
            ELSE printf('It follows %s (track %s) for %.0f°', name, track, overlap)
        END
        || CASE WHEN verdict = 'extension' AND basis = 'track' THEN printf(' and runs %.0f° further', beyond) ELSE '' END
        || CASE
            WHEN pm_difference IS NULL THEN '. That track has no usable proper motions, so this may be chance.'
            ELSE printf(', and their motions differ by %.1f mas/yr.', pm_difference)
        END AS reason
    FROM followed
    UNION ALL BY NAME
    SELECT
        kind, result_id, name, separation, pm_difference,
        CASE verdict WHEN 'object' THEN 'known' WHEN 'tail' THEN 'extension' ELSE verdict END AS label,
        CASE verdict WHEN 'tail' THEN 'tail' ELSE 'object' END AS basis,
        CASE verdict WHEN 'object' THEN 1 WHEN 'tail' THEN 4 ELSE 6 END AS rank,
        -separation - coalesce(pm_difference, 0) - (catalog = 'galstreams')::INTEGER AS closeness,
        CASE verdict
            WHEN 'object' THEN printf('It is %s itself: a clump at its place, with its motion.', name)
            WHEN 'tail' THEN printf('It is a tail of %s: it runs through it, with its motion.', name)
            ELSE printf('It is a clump at the place of %s, whose motion is not known.', name)
        END AS reason
    FROM passed
    WHERE verdict IN ('object', 'tail', 'position-only')
),

best AS (
    FROM offers
    QUALIFY row_number() OVER (PARTITION BY kind, result_id ORDER BY rank, closeness DESC, name, track) = 1
),

others AS (
    SELECT kind, result_id, string_agg(DISTINCT f.name, ', ' ORDER BY f.name) AS also_follows
    FROM followed AS f
    JOIN best USING (kind, result_id)
    WHERE f.name <> best.name AND verdict <> 'position-only' AND f.basis = 'track'
    GROUP BY kind, result_id
),

neighbours AS (
    SELECT kind, result_id, first(name ORDER BY closeness DESC, overlap DESC, track) AS alongside
    FROM known_overlaps
    ANTI JOIN followed USING (kind, result_id, name)
    WHERE verdict = 'other motion'
    GROUP BY kind, result_id
),

objects AS (
    SELECT
        kind, result_id,
        first(name ORDER BY catalog = 'galstreams', separation, name) FILTER (WHERE verdict = 'tail') AS tail_of,
        first(name ORDER BY separation, name) FILTER (WHERE verdict = 'no motion') AS unchecked
    FROM passed
    GROUP BY kind, result_id
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    coalesce(label, 'new')::VARCHAR AS label,  -- known, extension, position-only or new
    name::VARCHAR AS name,  -- The known stream, cluster or dwarf; NULL if new
    track::VARCHAR AS track,  -- Its track; NULL for a cluster or dwarf
    overlap::DOUBLE AS overlap,  -- Length of the result that lies on the track [deg]
    beyond::DOUBLE AS beyond,  -- Length of the result past the track's ends [deg]
    separation::DOUBLE AS separation,  -- Median offset from the track in the overlap [deg]
    angle::DOUBLE AS angle,  -- Angle between them there [deg]
    pm_difference::DOUBLE AS pm_difference,  -- Median difference in proper motion there [mas/yr]
    alongside::VARCHAR AS alongside,  -- A known stream that it follows with another proper motion
    basis::VARCHAR AS basis,  -- What it matches: track, continuation, wide, tail or object; NULL if new
    also_follows::VARCHAR AS also_follows,  -- Other known streams that it follows with their motion
    tail_of::VARCHAR AS tail_of,  -- A cluster or dwarf that it runs through, with its motion
    concat_ws(
        ' ',
        coalesce(reason, 'No known stream, cluster or dwarf matches it.'),
        'It also follows ' || also_follows || '.',
        CASE WHEN basis <> 'tail' THEN 'It runs through ' || tail_of || ', with its motion.' END,
        'It follows ' || alongside || ' with another proper motion.',
        CASE WHEN label IS NULL THEN 'It runs through ' || unchecked || ', whose motion is not known.' END,
        CASE WHEN EXISTS (SELECT 1 FROM reference_tracks WHERE is_default IS NULL)
            THEN 'The stored copy of Galstreams is incomplete: run `vmduck crossmatch galstreams` again.'
        END
    )::VARCHAR AS reason  -- Why it has this label, in words
FROM results
LEFT JOIN best USING (kind, result_id)
LEFT JOIN others USING (kind, result_id)
LEFT JOIN neighbours USING (kind, result_id)
LEFT JOIN objects USING (kind, result_id)
WHERE EXISTS (SELECT 1 FROM reference_tracks)
