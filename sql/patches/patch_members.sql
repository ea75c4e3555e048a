-- Which stars each patch holds: those within its radius that may be distant (section 2.1).
-- One row per (patch_id, source_id). Built for each patch.
WITH band AS NOT MATERIALIZED (
    SELECT * FROM stars
    WHERE dec BETWEEN $centre_dec - $patch_radius AND $centre_dec + $patch_radius
),

-- Plain ranges let DuckDB skip distant row groups. The last two catch the wrap at RA 0/360.
box AS (
    SELECT * FROM band
    WHERE ra >= $centre_ra - ra_reach($centre_dec, $patch_radius)
        AND ra < $centre_ra + ra_reach($centre_dec, $patch_radius)
    UNION ALL
    SELECT * FROM band WHERE ra >= $centre_ra - ra_reach($centre_dec, $patch_radius) + 360
    UNION ALL
    SELECT * FROM band WHERE ra < $centre_ra + ra_reach($centre_dec, $patch_radius) - 360
)

SELECT
    (SELECT patch_id FROM patches)::BIGINT AS patch_id,  -- The patch
    source_id::BIGINT AS source_id  -- The star
FROM box
WHERE (parallax < $patch_max_parallax OR parallax IS NULL)
    AND pmra IS NOT NULL AND pmdec IS NOT NULL
    AND angular_separation(ra, dec, $centre_ra, $centre_dec) < $patch_radius
