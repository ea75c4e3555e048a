-- Discs over clusters and dwarfs, in each patch that has a tile.
-- Track fits leave these out, and keep the rest of a window.
-- One row per (patch_id, phi, lam). Built for each patch.
WITH clouds (ra, dec, radius) AS (
    VALUES (80.9, -69.8, 10.0), (13.2, -72.8, 5.0)
),

discs AS (
    SELECT patch_id, phi, lam, radius FROM dense_spots
    UNION ALL
    -- A strong peak of the paper's that is no round spot has no measured size.
    SELECT patch_id, round(phi, 1), round(lam, 1), $track_mask_radius
    FROM compact_peaks AS peaks
    ANTI JOIN dense_spots AS spots
        ON angular_separation(peaks.phi, peaks.lam, spots.phi, spots.lam) < spots.radius
    WHERE significance > $veto_significance
    UNION ALL
    -- The Magellanic Clouds are far too large to be measured as spots.
    SELECT
        patch_id,
        offset_lon(clouds.ra, clouds.dec, patches.ra, patches.dec),
        offset_lat(clouds.ra, clouds.dec, patches.ra, patches.dec),
        clouds.radius
    FROM clouds, patches
    WHERE angular_separation(clouds.ra, clouds.dec, patches.ra, patches.dec)
        < clouds.radius + $fiducial_radius
    UNION ALL
    -- A calibration keeps the masks of the real search.
    SELECT patch_id, disc[1], disc[2], coalesce(disc[3], $track_mask_radius)
    FROM patches, (SELECT unnest($centre_masks::DOUBLE[][]) AS disc)
)

SELECT
    patch_id::BIGINT AS patch_id,  -- The patch
    round(phi, 2)::DOUBLE AS phi,  -- Patch longitude of the centre [deg]
    round(lam, 2)::DOUBLE AS lam,  -- Patch latitude of the centre [deg]
    round(max(radius), 2)::DOUBLE AS radius  -- Radius [deg]
FROM discs
WHERE $tiled AND $track_mask_radius > 0
GROUP BY 1, 2, 3
