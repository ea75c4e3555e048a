-- Regions of interest: search regions cut again, in the other proper motion (section 2.1).
-- One row per (roi_id). Built for each patch.
WITH spans AS (
    SELECT
        patch_id,
        sr_id,
        first_window(pm_across, $search_step, $search_width) AS first_k,
        last_window(pm_across, $search_step) AS last_k,
        count(*) AS n_stars
    FROM scores
    GROUP BY ALL
),

windows AS (
    SELECT patch_id, sr_id, unnest(generate_series(first_k, last_k)) AS k, n_stars FROM spans
)

SELECT
    (patch_id * 1000000 + row_number() OVER (ORDER BY sr_id, k))::BIGINT AS roi_id,  -- The ROI
    sr_id::BIGINT AS sr_id,  -- Its search region
    patch_id::BIGINT AS patch_id,  -- Its patch
    window_edge(k, $search_step, 0)::DOUBLE AS pm_min,  -- Lower edge in the other proper motion [mas/yr]
    window_edge(k, $search_step, $search_width)::DOUBLE AS pm_max,  -- Upper edge, excluded [mas/yr]
    sum(n_stars)::BIGINT AS n_stars  -- Fiducial stars in it
FROM windows
GROUP BY patch_id, sr_id, k
HAVING sum(n_stars) >= $roi_min_stars
