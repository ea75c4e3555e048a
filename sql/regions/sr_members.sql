-- The stars in each search region, before the fiducial cuts. The rest are its control region.
-- One row per (sr_id, source_id). Built for each patch. A view.
WITH paired AS (
    SELECT sr_id, source_id, patch_id, pm_phi AS along, pm_lam AS across
    FROM patch_stars JOIN search_regions USING (patch_id)
    WHERE axis = 'phi' AND pm_phi >= pm_min AND pm_phi < pm_max
    UNION ALL
    SELECT sr_id, source_id, patch_id, pm_lam, pm_phi
    FROM patch_stars JOIN search_regions USING (patch_id)
    WHERE axis = 'lam' AND pm_lam >= pm_min AND pm_lam < pm_max
)

SELECT
    sr_id::BIGINT AS sr_id,  -- The search region
    source_id::BIGINT AS source_id,  -- The star
    patch_id::BIGINT AS patch_id,  -- Their patch
    along::FLOAT AS pm_along,  -- The defining proper motion [mas/yr]
    across::FLOAT AS pm_across  -- The other proper motion [mas/yr]
FROM paired
