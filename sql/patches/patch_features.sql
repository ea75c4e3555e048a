-- What each patch can be searched on. A feature is used when most of its stars have it.
-- One row per (patch_id). Built for each patch.
SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    count(source_id)::BIGINT AS n_stars,  -- Stars in the patch
    (2 * count(phot_g_mean_mag) > count(*))::BOOLEAN AS has_g,  -- G is used
    (2 * count(bp_rp) > count(*))::BOOLEAN AS has_colour,  -- BP-RP is used
    (2 * count(parallax) > count(*))::BOOLEAN AS has_parallax,  -- Parallaxes are known
    (2 * count(parallax_error) > count(*))::BOOLEAN AS has_parallax_error,  -- Their errors too
    (2 * count(pm_error) > count(*))::BOOLEAN AS has_pm_error  -- Proper motions have errors
FROM patches
LEFT JOIN patch_stars USING (patch_id)
GROUP BY patch_id
