-- The candidates that bear out each stream: they share a quarter of the smaller one's likely members.
-- Chance crossings share a few percent. One row per (stream_id, candidate_id). A view.
WITH likely AS (
    SELECT candidate_id, source_id, count(*) OVER (PARTITION BY candidate_id) AS size
    FROM candidate_members
    WHERE is_likely(probability)
),

line_stars AS (
    SELECT stream_id, source_id, count(*) OVER (PARTITION BY stream_id) AS size FROM stream_members
)

SELECT
    stream_id::BIGINT AS stream_id,  -- The stream
    candidate_id::BIGINT AS candidate_id,  -- The candidate
    count(*)::BIGINT AS n_shared  -- The stream's stars that are likely members of it
FROM line_stars
JOIN likely USING (source_id)
GROUP BY stream_id, candidate_id
HAVING count(*) >= 0.25 * min(least(line_stars.size, likely.size))
