-- The rows of reference_dr3: each of `members`, with the nearest of its `pairs` in `dr3`.
WITH ranked AS (
    SELECT
        probe, target, separation,
        count(*) OVER (PARTITION BY probe) > 1 OR count(*) OVER (PARTITION BY target) > 1 AS has_rival
    FROM pairs
    QUALIFY row_number() OVER (PARTITION BY probe ORDER BY separation, target) = 1
)

SELECT
    m.id AS source_id,
    d.source_id AS dr3_source_id,
    m.method,
    separation,
    coalesce(has_rival OR abs(d.phot_g_mean_mag - m.g) > 0.5, false) AS ambiguous,
    d.* EXCLUDE (source_id)
FROM members AS m
LEFT JOIN ranked ON probe = m.id
LEFT JOIN dr3 AS d ON d.source_id = target
