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

points AS (  -- Each stands for `step` degrees of its result. A stream has no width and no errors.
    SELECT
        *,
        sum(step) OVER (PARTITION BY kind, result_id) AS length,
        offset_x(ra, dec, 0, 0) AS ux, offset_y(ra, dec, 0) AS uy, offset_z(ra, dec, 0, 0) AS uz
    FROM (
        SELECT
            'stream' AS kind, stream_id AS result_id, phi1,
            longitude(x, y) AS ra, latitude(x, y, z) AS dec, pmra, pmdec, step,
            0 AS own_width, 0 AS path_error, 0 AS own_spread, 0 AS pm_error
        FROM bins
        UNION ALL
        SELECT
            'candidate', candidate_id, phi1, t.ra, t.dec, t.pmra, t.pmdec,
            (coalesce(lead(phi1) OVER w, phi1) - coalesce(lag(phi1) OVER w, phi1)) / 2,
            coalesce(local_width, width, 0),
            least(1, coalesce(path_uncertainty, 0)),
            coalesce(pm_dispersion, 0),
            least(1, coalesce(sqrt(pow(t.pmra_uncertainty, 2) + pow(t.pmdec_uncertainty, 2)), 0))
        FROM candidate_tracks AS t
        JOIN candidates USING (candidate_id)
        WINDOW w AS (PARTITION BY candidate_id ORDER BY phi1)
    )
),

listed AS (
    SELECT
        track, along, pmra, pmdec,
        offset_x(ra, dec, 0, 0) AS ux, offset_y(ra, dec, 0) AS uy, offset_z(ra, dec, 0, 0) AS uz
    FROM reference_tracks
),

tracks AS (
    SELECT
        track, name, max(along) AS track_length, count(pmra) > 0 AS has_motion,
        coalesce(bool_or(is_default), true) AS is_default,
        coalesce(max(width), 0) AS width, coalesce(max(pm_width), 0) AS pm_width
    FROM reference_tracks
    GROUP BY track, name
),

ends AS (  -- The outermost and innermost points of the last 6° at each end of a track with motions.
    SELECT track, track_length, side, arg_max(listed, side * along) AS a, arg_min(listed, side * along) AS b
    FROM listed
    JOIN tracks USING (track)
    CROSS JOIN (VALUES (-1), (1)) AS sides (side)
    WHERE has_motion AND (CASE side WHEN 1 THEN track_length - along ELSE along END) <= 6
    GROUP BY track, track_length, side
),

continued AS (  -- Straight on for the track's own length, up to 15°.
    SELECT
        track, a.along + side * past AS along,
        a.pmra + k * (a.pmra - b.pmra) AS pmra, a.pmdec + k * (a.pmdec - b.pmdec) AS pmdec,
        a.ux * ka - b.ux * kb AS ux, a.uy * ka - b.uy * kb AS uy, a.uz * ka - b.uz * kb AS uz
    FROM (
        SELECT
            *, abs(a.along - b.along) AS base, past / base AS k,
            sin(radians(base + past)) / sin(radians(base)) AS ka, sin(radians(past)) / sin(radians(base)) AS kb
        FROM ends, range(1, 16) AS steps (past)
        WHERE past <= track_length AND abs(a.along - b.along) > 1
    )
),

segments AS (
    SELECT
        *,
        row_number() OVER w AS segment,
        lead(ra) OVER w AS ra2,
        lead(dec) OVER w AS dec2,
        lead(along) OVER w - along AS span,
        (ux + lead(ux) OVER w) / 2 AS mx, (uy + lead(uy) OVER w) / 2 AS my, (uz + lead(uz) OVER w) / 2 AS mz,
        sqrt(mx * mx + my * my + mz * mz) AS norm
    FROM (SELECT *, longitude(ux, uy) AS ra, latitude(ux, uy, uz) AS dec FROM (FROM listed UNION ALL FROM continued))
    WINDOW w AS (PARTITION BY track ORDER BY along)
    QUALIFY span > 0
),

meetings AS (  -- A coarse first pass.
    SELECT DISTINCT kind, result_id, track
    FROM points AS p, (
        SELECT track, ux, uy, uz, cos(radians(2 * width + 4 * span + 6)) AS reach
        FROM segments JOIN tracks USING (track) WHERE segment % 4 = 1
    ) AS s
    WHERE p.ux * s.ux + p.uy * s.uy + p.uz * s.uz > reach
),

nearest AS (
    SELECT
        kind, result_id, phi1, track,
        arg_max(segment, (p.ux * mx + p.uy * my + p.uz * mz) / norm - 1e-13 * segment) AS segment
    FROM meetings
    JOIN points AS p USING (kind, result_id)
    JOIN segments USING (track)
    WHERE p.ux * mx + p.uy * my + p.uz * mz > 0.5
    GROUP BY kind, result_id, phi1, track
),

projected AS (  -- The nearest segment as seen from each point, which is at the origin.
    SELECT
        kind, result_id, track, step, length, own_width,
        sqrt(pow(p.pmra - s.pmra, 2) + pow(p.pmdec - s.pmdec, 2)) AS pm_difference,
        degrees(offset_y(s.ra, s.dec, p.ra)) AS x,
        degrees(offset_z(s.ra, s.dec, p.ra, p.dec)) AS y,
        degrees(offset_y(ra2, dec2, p.ra)) - x AS dx,
        degrees(offset_z(ra2, dec2, p.ra, p.dec)) - y AS dy,
        -(x * dx + y * dy) / (dx * dx + dy * dy) AS t,
        least(1, greatest(0, t)) AS foot,
        sign(x * dy - y * dx) * sqrt(pow(x + foot * dx, 2) + pow(y + foot * dy, 2)) AS across,
        along + t * span AS place,
        greatest(0, -place, place - track_length) AS past,
        least(
            CASE WHEN has_motion THEN 12 ELSE 2 END,
            greatest(1, 2 * sqrt(pow(width, 2) + pow(own_width, 2) + pow(path_error, 2)))
        ) + 0.1 * past AS tolerance,
        greatest(
            1 + 0.1 * sqrt(s.pmra * s.pmra + s.pmdec * s.pmdec),
            least(3, 2 * sqrt(pow(pm_width, 2) + pow(own_spread, 2)))
        ) AS pm_scatter,
        sqrt(pow(pm_scatter, 2) + pow(2 * pm_error, 2)) AS pm_tolerance,
        past <= (CASE WHEN has_motion THEN least(15, track_length) ELSE 0 END) AS in_reach
    FROM nearest
    JOIN points AS p USING (kind, result_id, phi1)
    JOIN segments AS s USING (track, segment)
    JOIN tracks USING (track)
),

compared AS (  -- Once with the track as listed, and once with it continued.
    SELECT
        kind, result_id, track, extended,
        max(length) AS length,
        median(own_width) AS own_width,
        sum(step) FILTER (WHERE near) AS together,
        sum(step) FILTER (WHERE beside) AS shared_span,
        coalesce(sum(step) FILTER (WHERE near AND past = 0), 0) AS overlap,
        coalesce(sum(step) FILTER (WHERE past = 0), 0) AS listed_span,
        median(tolerance) FILTER (WHERE near) AS tolerance,
        median(abs(across)) FILTER (WHERE near) AS separation,
        nullif(abs(regr_slope(across, place) FILTER (WHERE near)), 'NaN'::DOUBLE) AS slope,
        median(pm_difference) FILTER (WHERE near) AS pm_difference,
        median(pm_difference / pm_tolerance) FILTER (WHERE near) AS pm_misfit
    FROM (
        SELECT *, past = 0 OR (extended AND in_reach) AS beside, beside AND abs(across) < tolerance AS near
        FROM projected, (VALUES (false), (true)) AS ways (extended)
    )
    GROUP BY kind, result_id, track, extended
    HAVING bool_or(near)
),

judged AS (
    SELECT
        *,
        greatest(0, length - listed_span) AS beyond,
        -- One that crosses drifts by twice the tolerance.
        slope < tan(radians(15)) AND slope * together < 1.5 * tolerance AS parallel,
        -- A broad fit to part of a wide structure can point anywhere.
        width >= 2 AND own_width >= 0.6 AND pm_misfit <= 1 AND overlap >= length / 2
        AND length < 3 * tolerance AS inside,
        together >= least(3, length / 2, track_length / 2) AND together >= shared_span / 2
        AND (parallel OR inside) AS follows,
        CASE
            WHEN follows IS NOT true THEN 'crossing'
            WHEN pm_misfit IS NULL THEN CASE  -- With no motion to check, chance is likelier.
                WHEN overlap >= 0.75 * shared_span AND overlap >= least(10, length / 2) AND overlap >= length / 4
                THEN 'position-only' ELSE 'crossing'
            END
            WHEN pm_misfit > 1 THEN 'other motion'
            WHEN beyond > 3 OR overlap = 0 THEN 'extension'
            ELSE 'known'
        END AS verdict,
        (overlap + together) / 2 / tolerance * (CASE WHEN is_default THEN 1.25 ELSE 1 END)
        * exp(-pow(separation / tolerance, 2) - 2 * pow(coalesce(pm_misfit, 1), 2)) AS closeness
    FROM compared
    JOIN tracks USING (track)
),

chosen AS (  -- The continuation counts only where it agrees and the listed track does not.
    FROM judged
    WHERE NOT extended OR verdict IN ('known', 'extension')
    QUALIFY row_number() OVER (
        PARTITION BY kind, result_id, track ORDER BY verdict NOT IN ('known', 'extension'), extended
    ) = 1
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    name::VARCHAR AS name,  -- The known stream
    track::VARCHAR AS track,  -- Its track
    verdict::VARCHAR AS verdict,  -- known, extension, position-only, other motion or crossing
    round(overlap, 6)::DOUBLE AS overlap,  -- Length of the result that lies on the track [deg]
    round(beyond, 6)::DOUBLE AS beyond,  -- Length of the result past the track's ends [deg]
    round(separation, 6)::DOUBLE AS separation,  -- Median offset from the track in the overlap [deg]
    round(degrees(atan(slope)), 6)::DOUBLE AS angle,  -- Angle between them there [deg]
    round(pm_difference, 6)::DOUBLE AS pm_difference,  -- Median difference in proper motion there [mas/yr]
    (CASE
        WHEN extended THEN 'continuation' WHEN inside AND parallel IS NOT true THEN 'wide' ELSE 'track'
    END)::VARCHAR AS basis,  -- What was compared: the track, its continuation, or a wide structure's area
    round(closeness, 6)::DOUBLE AS closeness  -- Ranks a result's matches: higher if long, narrow and alike
FROM chosen
