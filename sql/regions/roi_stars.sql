-- The most anomalous stars of each region of interest (section 3.1).
-- One row per (roi_id, source_id). Built for each patch.
WITH floors AS (
    -- Finding each ROI's lowest kept score first leaves few rows to sort.
    SELECT roi_id, sr_id, pm_min, pm_max, list_min(max(rank_score, $roi_top_stars)) AS least_score
    FROM rois
    JOIN scores USING (sr_id)
    WHERE pm_across >= pm_min AND pm_across < pm_max
    GROUP BY ALL
),

top AS (
    SELECT roi_id, sr_id, patch_id, source_id, log_r, rank_score
    FROM floors
    JOIN scores USING (sr_id)
    WHERE rank_score >= least_score AND pm_across >= pm_min AND pm_across < pm_max
    QUALIFY row_number() OVER (PARTITION BY roi_id ORDER BY rank_score DESC, source_id) <= $roi_top_stars
)

SELECT
    roi_id::BIGINT AS roi_id,  -- The ROI
    source_id::BIGINT AS source_id,  -- The star
    sr_id::BIGINT AS sr_id,  -- The ROI's search region
    patch_id::BIGINT AS patch_id,  -- Its patch
    log_r::FLOAT AS log_r,  -- ln(p_SR / p_background)
    phi::FLOAT AS phi,  -- Patch longitude [deg]
    lam::FLOAT AS lam,  -- Patch latitude, λ [deg]
    pm_phi::FLOAT AS pm_phi,  -- Proper motion in φ, times cos λ [mas/yr]
    pm_lam::FLOAT AS pm_lam,  -- Proper motion in λ [mas/yr]
    rank_score::FLOAT AS rank_score  -- What it was chosen by
FROM top
JOIN fiducial_stars USING (patch_id, source_id)
