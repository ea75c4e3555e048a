-- The fiducial discs that reach each degree of declination, and the parallax cut. For `star_status`.
-- One row per (zone).
WITH discs AS (
    SELECT zone, list([ra, dec, $fiducial_radius] ORDER BY patch_id) AS discs
    FROM range(-90, 91) AS zones(zone)
    JOIN patches ON abs(zone + 0.5 - dec) <= $fiducial_radius + 0.5
    GROUP BY zone
)

SELECT
    zone::INTEGER AS zone,  -- The zone's southern edge [deg]
    coalesce(discs, [])::DOUBLE[][] AS discs,  -- The ra, dec and radius of each disc, in degrees
    $patch_max_parallax::DOUBLE AS max_parallax,  -- The setting patch.max_parallax [mas]
    -- Reading the members keeps `star_status` empty, not wrong, while they are out of date.
    (SELECT count(*) FROM candidate_members)::BIGINT AS n_members  -- Rows of `candidate_members`
FROM range(-90, 91) AS zones(zone)
LEFT JOIN discs USING (zone)
