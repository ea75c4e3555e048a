-- All pairs of probes(id, ra, dec) and targets(id, ra, dec) within $radius degrees.
-- The sky is cut into zones of Dec (Gray et al. 2007, arXiv:cs/0701171), and each zone into roughly
-- square cells of $side degrees. A target lies in one cell, and a probe is copied to each cell that
-- its circle can touch, so the match is one hash join. The probes should be the smaller set.
WITH zones AS (
    SELECT
        id, ra, dec,
        ra_reach(dec, $radius + 1e-9) AS reach,
        unnest(generate_series(
            floor((greatest(dec - $radius - 1e-9, -90) + 90) / $side)::BIGINT,
            floor((least(dec + $radius + 1e-9, 90) + 90) / $side)::BIGINT
        )) AS zone
    FROM probes
),

spans AS (
    SELECT
        id, ra, dec, zone,
        greatest(1, floor(360 / $side * sin(radians((zone + 0.5) * $side))))::BIGINT AS n,
        floor((ra - reach) / 360 * n)::BIGINT AS west,
        least(floor((ra + reach) / 360 * n)::BIGINT, west + n - 1) AS east
    FROM zones
),

copies AS (
    SELECT id, ra, dec, (zone << 32) + (unnest(generate_series(west, east)) + n) % n AS cell
    FROM spans
),

placed AS (
    SELECT
        id, ra, dec,
        floor((dec + 90) / $side)::BIGINT AS zone,
        greatest(1, floor(360 / $side * sin(radians((zone + 0.5) * $side))))::BIGINT AS n,
        (zone << 32) + (floor(ra / 360 * n)::BIGINT + n) % n AS cell
    FROM targets
)

SELECT p.id AS probe, t.id AS target, 3600 * angular_separation(p.ra, p.dec, t.ra, t.dec) AS separation
FROM placed AS t
JOIN copies AS p USING (cell)
WHERE 3600 * angular_separation(p.ra, p.dec, t.ra, t.dec) <= 3600 * $radius
