-- The fiducial discs that reach each degree of declination, its masks, and two cuts. For `star_status`.
-- One row per (zone).
WITH discs AS (
    SELECT zone, list([ra, dec, $fiducial_radius] ORDER BY patch_id) AS discs
    FROM range(-90, 91) AS zones(zone)
    JOIN patches ON abs(zone + 0.5 - dec) <= $fiducial_radius + 0.5
    GROUP BY zone
),

placed AS (
    SELECT
        offset_to_ra(phi, lam, ra, dec) AS mask_ra, offset_to_dec(phi, lam, dec) AS mask_dec,
        masks.radius
    FROM masks JOIN patches USING (patch_id)
),

masked AS (
    SELECT zone, list([mask_ra, mask_dec, radius] ORDER BY mask_ra, mask_dec, radius) AS holes
    FROM range(-90, 91) AS zones(zone)
    JOIN placed ON abs(zone + 0.5 - mask_dec) <= radius + 0.5
    GROUP BY zone
)

SELECT
    zone::INTEGER AS zone,  -- The zone's southern edge [deg]
    coalesce(discs, [])::DOUBLE[][] AS discs,  -- The ra, dec and radius of each disc, in degrees
    $patch_max_parallax::DOUBLE AS max_parallax,  -- The setting patch.max_parallax [mas]
    -- Reading the members keeps `star_status` empty, not wrong, while they are out of date.
    (SELECT count(*) FROM candidate_members)::BIGINT AS n_members,  -- Rows of `candidate_members`
    coalesce(holes, [])::DOUBLE[][] AS holes,  -- The ra, dec and radius of each mask, in degrees
    $track_max_ruwe::DOUBLE AS max_ruwe  -- The setting track.max_ruwe
FROM range(-90, 91) AS zones(zone)
LEFT JOIN discs USING (zone)
LEFT JOIN masked USING (zone)
