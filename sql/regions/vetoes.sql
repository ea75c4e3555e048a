-- The peaks that remove their search region from the line search (section 2.2).
-- One row per (peak_id). Built for each patch.
WITH near_peak AS (
    SELECT peak_id, roi_id, count(*) AS n_top
    FROM compact_peaks AS peaks
    JOIN roi_stars USING (sr_id)
    WHERE angular_separation(peaks.phi, peaks.lam, roi_stars.phi, roi_stars.lam) < $veto_radius
    GROUP BY ALL
),

worst_roi AS (
    SELECT peak_id, max(n_top) AS n_top FROM near_peak GROUP BY peak_id
)

SELECT
    peak_id::BIGINT AS peak_id,  -- The peak
    sr_id::BIGINT AS sr_id,  -- The search region that it vetoes
    patch_id::BIGINT AS patch_id,  -- Their patch
    offset_to_ra(phi, lam, patches.ra, patches.dec)::DOUBLE AS ra,  -- Right ascension [deg]
    offset_to_dec(phi, lam, patches.dec)::DOUBLE AS dec,  -- Declination [deg]
    significance::DOUBLE AS significance,  -- The peak's significance, S
    coalesce(n_top, 0)::BIGINT AS n_top  -- Most top stars of one ROI near the peak
FROM compact_peaks
JOIN patches USING (patch_id)
LEFT JOIN worst_roi USING (peak_id)
WHERE significance > $veto_significance OR n_top > $veto_top_stars
