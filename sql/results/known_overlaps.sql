-- Every meeting of a result with a known track, and how well they agree there.
-- One row per (kind, result_id, track).
WITH bins AS (  -- A stream has no fitted track, so its stars are averaged every 2°.
    SELECT
        stream_id,
        avg(phi1) AS phi1,
        avg(offset_x(ra, dec, 0, 0)) AS x,
        avg(offset_y(ra, dec, 0)) AS y,
        avg(offset_z(ra, dec, 0, 0)) AS z,
        median(pmra) AS pmra,
        median(pmdec) AS pmdec,
        least(2, 1 + max(phi1) - min(phi1)) AS step
    FROM stream_members
    GROUP BY stream_id, floor(phi1 / 2)
),

points AS (  -- Each stands for `step` degrees of its result.
    SELECT
        'stream' AS kind, stream_id AS result_id, phi1,
        longitude(x, y) AS ra, latitude(x, y, z) AS dec, pmra, pmdec, step
    FROM bins
    UNION ALL
    SELECT
        'candidate', candidate_id, phi1, ra, dec, pmra, pmdec,
        (coalesce(lead(phi1) OVER w, phi1) - coalesce(lag(phi1) OVER w, phi1)) / 2
    FROM candidate_tracks
    WINDOW w AS (PARTITION BY candidate_id ORDER BY phi1)
),

segments AS (
    SELECT
        name, track, point, along, ra, dec, pmra, pmdec,
        lead(ra) OVER w AS ra2,
        lead(dec) OVER w AS dec2,
        lead(along) OVER w - along AS span,
        max(along) OVER (PARTITION BY track) AS track_length,
        least(3, greatest(1, 2 * coalesce(width, 0))) AS tolerance
    FROM known_tracks
    WINDOW w AS (PARTITION BY track ORDER BY point)
    QUALIFY span > 0
),

meetings AS (
    SELECT DISTINCT kind, result_id, track
    FROM points AS p
    JOIN segments AS s ON s.dec BETWEEN p.dec - 4 AND p.dec + 4
    WHERE angular_separation(p.ra, p.dec, s.ra, s.dec) < tolerance + span
),

projected AS (  -- Each segment as seen from each point, which is at the origin.
    SELECT
        kind, result_id, phi1, step, name, track, point, along, span, track_length, tolerance,
        sqrt(pow(p.pmra - s.pmra, 2) + pow(p.pmdec - s.pmdec, 2)) AS pm_difference,
        sqrt(s.pmra * s.pmra + s.pmdec * s.pmdec) AS pm,
        degrees(offset_y(s.ra, s.dec, p.ra)) AS x,
        degrees(offset_z(s.ra, s.dec, p.ra, p.dec)) AS y,
        degrees(offset_y(ra2, dec2, p.ra)) - x AS dx,
        degrees(offset_z(ra2, dec2, p.ra, p.dec)) - y AS dy,
        -(x * dx + y * dy) / (dx * dx + dy * dy) AS t,
        least(1, greatest(0, t)) AS foot,
        sign(x * dy - y * dx) * sqrt(pow(x + foot * dx, 2) + pow(y + foot * dy, 2)) AS across
    FROM meetings
    JOIN points AS p USING (kind, result_id)
    JOIN segments AS s USING (track)
    WHERE offset_x(s.ra, s.dec, p.ra, p.dec) > 0.5
),

nearest AS (
    SELECT
        *,
        along + t * span AS place,
        place BETWEEN 0 AND track_length AS beside,
        beside AND abs(across) < tolerance AS near
    FROM projected
    QUALIFY row_number() OVER (PARTITION BY kind, result_id, track, phi1 ORDER BY abs(across), point) = 1
),

compared AS (
    SELECT
        kind, result_id, name, track, tolerance, track_length,
        sum(step) FILTER (WHERE near) AS overlap,
        sum(step) FILTER (WHERE beside) AS shared_span,
        median(abs(across)) FILTER (WHERE near) AS separation,
        nullif(abs(regr_slope(across, place) FILTER (WHERE near)), 'NaN'::DOUBLE) AS slope,
        median(pm_difference) FILTER (WHERE near) AS pm_difference,
        median(pm) FILTER (WHERE near) AS pm
    FROM nearest
    GROUP BY kind, result_id, name, track, tolerance, track_length
    HAVING bool_or(near)
),

judged AS (
    SELECT
        *,
        greatest(0, length - shared_span) AS beyond,
        overlap >= least(3, length / 2, track_length / 2)
        AND overlap >= shared_span / 2
        AND slope < tan(radians(15))
        AND slope * overlap < 1.5 * tolerance AS follows  -- One that crosses drifts by twice the tolerance.
    FROM compared
    JOIN (SELECT kind, result_id, sum(step) AS length FROM points GROUP BY kind, result_id) USING (kind, result_id)
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    name::VARCHAR AS name,  -- The known stream
    track::VARCHAR AS track,  -- Its track
    (CASE
        WHEN follows IS NOT true THEN 'crossing'
        WHEN pm_difference IS NULL THEN 'position-only'
        WHEN pm_difference > 1 + 0.1 * pm THEN 'other motion'
        WHEN beyond > 3 THEN 'extension'
        ELSE 'known'
    END)::VARCHAR AS verdict,  -- known, extension, position-only, other motion or crossing
    round(overlap, 6)::DOUBLE AS overlap,  -- Length of the result that lies on the track [deg]
    round(beyond, 6)::DOUBLE AS beyond,  -- Length of the result past the track's ends [deg]
    round(separation, 6)::DOUBLE AS separation,  -- Median offset from the track in the overlap [deg]
    round(degrees(atan(slope)), 6)::DOUBLE AS angle,  -- Angle between them there [deg]
    round(pm_difference, 6)::DOUBLE AS pm_difference  -- Median difference in proper motion there [mas/yr]
FROM judged
