-- Every window in either proper motion that holds a star, before the limits on counts.
-- One row per (patch_id, axis, pm_min). Built for each patch.
WITH motions AS (
    SELECT patch_id, 'phi' AS axis, pm_phi AS pm FROM patch_stars
    UNION ALL
    SELECT patch_id, 'lam' AS axis, pm_lam AS pm FROM patch_stars
),

spans AS (
    SELECT
        patch_id,
        axis,
        first_window(pm, $search_step, $search_width) AS first_k,
        last_window(pm, $search_step) AS last_k,
        count(*) AS n_stars
    FROM motions
    GROUP BY ALL
),

windows AS (
    SELECT patch_id, axis, unnest(generate_series(first_k, last_k)) AS k, n_stars FROM spans
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    axis::VARCHAR AS axis,  -- The proper motion that defines it: phi or lam
    window_edge(k, $search_step, 0)::DOUBLE AS pm_min,  -- Lower edge, included [mas/yr]
    window_edge(k, $search_step, $search_width)::DOUBLE AS pm_max,  -- Upper edge, excluded [mas/yr]
    sum(n_stars)::BIGINT AS n_stars  -- Stars in it, before the fiducial cuts
FROM windows
GROUP BY patch_id, axis, k
