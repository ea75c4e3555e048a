-- The windows with enough stars to train on, and not too many (section 2.1).
-- One row per (sr_id). Built for each patch.
SELECT
    (patch_id * 10000 + row_number() OVER (ORDER BY axis, pm_min))::BIGINT AS sr_id,  -- The search region
    patch_id::BIGINT AS patch_id,  -- Its patch
    axis::VARCHAR AS axis,  -- The proper motion that defines it: phi or lam
    pm_min::DOUBLE AS pm_min,  -- Lower edge, included [mas/yr]
    pm_max::DOUBLE AS pm_max,  -- Upper edge, excluded [mas/yr]
    n_stars::BIGINT AS n_stars  -- Stars in it, before the fiducial cuts
FROM pm_windows
WHERE n_stars BETWEEN $search_min_stars AND $search_max_stars
