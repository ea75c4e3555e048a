-- Your verdict and notes on each candidate that has any, with those on its aliases.
-- One row per (candidate_id). A view.
WITH entries AS (
    SELECT coalesce(alias_of, designation) AS designation, alias_of, note_id, verdict, note
    FROM note_entries
    JOIN designations USING (designation)
),

gathered AS (
    SELECT
        designation,
        -- A verdict on the name itself outranks those on its aliases.
        nullif(
            first(verdict ORDER BY alias_of IS NULL DESC, note_id DESC)
                FILTER (WHERE verdict IS NOT NULL),
            'none'
        ) AS verdict,
        string_agg(note, chr(10) ORDER BY note_id) AS notes
    FROM entries
    GROUP BY designation
)

SELECT
    candidate_id::BIGINT AS candidate_id,  -- The candidate
    designation::VARCHAR AS designation,  -- Its lasting name
    verdict::VARCHAR AS verdict,  -- Your verdict: confirmed, likely, doubtful or rejected
    notes::VARCHAR AS notes  -- Your notes, oldest first, each on a new line
FROM candidates
JOIN gathered USING (designation)
WHERE verdict IS NOT NULL OR notes IS NOT NULL
