-- Every listed cluster or dwarf that a result runs through, and whether they move together.
-- One row per (kind, result_id, catalog, entry).
WITH points AS (
    SELECT
        'stream' AS kind, stream_id AS result_id, avg(phi1) AS phi1,
        longitude(avg(offset_x(ra, dec, 0, 0)), avg(offset_y(ra, dec, 0))) AS ra, avg(dec) AS dec,
        median(pmra) AS pmra, median(pmdec) AS pmdec, 0 AS blur, 0 AS pm_blur, false AS is_clump
    FROM stream_members
    GROUP BY stream_id, floor(phi1 / 2)
    UNION ALL
    SELECT
        'candidate', candidate_id, phi1, t.ra, t.dec, t.pmra, t.pmdec,
        sqrt(pow(coalesce(local_width, width, 0), 2) + pow(coalesce(path_uncertainty, 0), 2)),
        sqrt(pow(coalesce(pm_dispersion, 0), 2) + coalesce(pow(t.pmra_uncertainty, 2) + pow(t.pmdec_uncertainty, 2), 0)),
        coalesce(is_clump, false)
    FROM candidate_tracks AS t
    JOIN candidates USING (candidate_id)
),

segments AS (  -- From each point to the next, and from the last back to the one before.
    SELECT
        *,
        coalesce(lead(ra) OVER w, lag(ra) OVER w, ra) AS ra2,
        coalesce(lead(dec) OVER w, lag(dec) OVER w, dec) AS dec2,
        max(phi1) OVER whole - min(phi1) OVER whole AS length,
        phi1 IN (min(phi1) OVER whole, max(phi1) OVER whole) AS is_end
    FROM points
    WINDOW whole AS (PARTITION BY kind, result_id), w AS (PARTITION BY kind, result_id ORDER BY phi1)
),

projected AS (  -- Each segment as seen from each object. A result may stop 2° short of a masked one.
    SELECT
        kind, result_id, catalog, entry, name, phi1, length, is_clump, pm_blur,
        o.ra, o.dec, o.pmra AS listed_pmra, o.pmdec AS listed_pmdec, s.pmra, s.pmdec,
        greatest(radius, least(2, 2 * blur)) AS tolerance,
        degrees(offset_y(s.ra, s.dec, o.ra)) AS x,
        degrees(offset_z(s.ra, s.dec, o.ra, o.dec)) AS y,
        degrees(offset_y(ra2, dec2, o.ra)) - x AS dx,
        degrees(offset_z(ra2, dec2, o.ra, o.dec)) - y AS dy,
        greatest(1e-6, sqrt(dx * dx + dy * dy)) AS span,
        least(1, greatest(
            CASE WHEN is_end AND length > 3 THEN -2 / span ELSE 0 END, -(x * dx + y * dy) / (span * span)
        )) AS foot,
        sqrt(pow(x + foot * dx, 2) + pow(y + foot * dy, 2)) AS separation
    FROM segments AS s
    JOIN reference_objects AS o ON o.dec BETWEEN s.dec - 8 AND s.dec + 8
    WHERE offset_x(s.ra, s.dec, o.ra, o.dec) > cos(radians(8))
),

passes AS (
    FROM projected
    WHERE separation <= tolerance
    QUALIFY row_number() OVER (PARTITION BY kind, result_id, catalog, entry ORDER BY x * x + y * y, phi1) = 1
),

cores AS (  -- The brighter stars within 0.1° of each object that has no listed motion.
    SELECT
        catalog, entry, s.pmra, s.pmdec,
        median(s.pmra) OVER w AS core_pmra, median(s.pmdec) OVER w AS core_pmdec
    FROM stars AS s
    JOIN (
        SELECT DISTINCT catalog, entry, ra, dec, floor(dec * 10) + shift AS band
        FROM passes, range(-1, 2) AS shifts (shift)
        WHERE listed_pmra + listed_pmdec IS NULL
    ) AS o ON floor(s.dec * 10) = band
    WHERE angular_separation(s.ra, s.dec, o.ra, o.dec) < 0.1
        AND s.pmra + s.pmdec IS NOT NULL AND coalesce(phot_g_mean_mag, 0) < 19.5
    WINDOW w AS (PARTITION BY catalog, entry)
),

measured AS (  -- Their motion is the object's if most of them share it.
    SELECT catalog, entry, core_pmra, core_pmdec
    FROM cores
    GROUP BY catalog, entry, core_pmra, core_pmdec
    HAVING count(*) >= 20 AND median(pow(pmra - core_pmra, 2) + pow(pmdec - core_pmdec, 2)) < 1
),

judged AS (
    SELECT
        *,
        coalesce(core_pmra, listed_pmra) AS object_pmra,
        coalesce(core_pmdec, listed_pmdec) AS object_pmdec,
        sqrt(pow(pmra - object_pmra, 2) + pow(pmdec - object_pmdec, 2)) AS pm_difference,
        0.5 + 0.1 * sqrt(pow(object_pmra, 2) + pow(object_pmdec, 2)) + least(1, 2 * pm_blur) AS pm_tolerance,
        is_clump OR length <= 3 AS compact
    FROM passes
    LEFT JOIN measured USING (catalog, entry)
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    catalog::VARCHAR AS catalog,  -- The list that holds the object
    entry::BIGINT AS entry,  -- Its row there
    name::VARCHAR AS name,  -- The cluster or dwarf
    (CASE
        WHEN pm_difference IS NULL THEN CASE WHEN compact THEN 'position-only' ELSE 'no motion' END
        WHEN pm_difference > pm_tolerance THEN 'other motion'
        WHEN compact THEN 'object'
        ELSE 'tail'
    END)::VARCHAR AS verdict,  -- object, tail, other motion; if its motion is unknown, position-only or no motion
    round(separation, 6)::DOUBLE AS separation,  -- Distance of the object from the result's path [deg]
    round(pm_difference, 6)::DOUBLE AS pm_difference  -- Difference in proper motion there [mas/yr]
FROM judged
