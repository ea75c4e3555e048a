-- The stars in each search region, before the fiducial cuts. The rest are its control region.
-- One row per (sr_id, source_id). Built for each patch. A view.
SELECT
    sr_id::BIGINT AS sr_id,  -- The search region
    source_id::BIGINT AS source_id,  -- The star
    patch_id::BIGINT AS patch_id,  -- Their patch
    if(axis = 'phi', pm_phi, pm_lam)::FLOAT AS pm_along,  -- The defining proper motion [mas/yr]
    if(axis = 'phi', pm_lam, pm_phi)::FLOAT AS pm_across  -- The other proper motion [mas/yr]
FROM patch_stars
JOIN search_regions USING (patch_id)
WHERE if(axis = 'phi', pm_phi, pm_lam) >= pm_min AND if(axis = 'phi', pm_phi, pm_lam) < pm_max
