-- Small discs over clusters and dwarfs. Pieces leave these out, and keep the rest of a window.
-- One row per (patch_id, phi, lam). Built for each patch.
WITH centres AS (
    SELECT peaks.patch_id, peaks.phi, peaks.lam
    FROM compact_peaks AS peaks
    -- The weaker peaks around a vetoing one are the object's outskirts.
    SEMI JOIN (SELECT phi, lam FROM compact_peaks SEMI JOIN vetoes USING (peak_id)) AS cores
        ON angular_separation(peaks.phi, peaks.lam, cores.phi, cores.lam) < $compact_link_distance
    UNION ALL
    -- A calibration keeps the masks of the real search.
    SELECT patch_id, centre[1], centre[2]
    FROM patches, (SELECT unnest($centre_masks::DOUBLE[][]) AS centre)
)

SELECT DISTINCT
    patch_id::BIGINT AS patch_id,  -- The patch
    round(phi, 1)::DOUBLE AS phi,  -- Patch longitude of the centre [deg]
    round(lam, 1)::DOUBLE AS lam,  -- Patch latitude of the centre [deg]
    $track_mask_radius::DOUBLE AS radius  -- Radius [deg]
FROM centres
