-- Whether a result's proper motions tighten in DR3, as a real stream's should. It uses the
-- unambiguous members with probability above 0.5, about straight lines through stretches of about 8°.
-- One row per (kind, result_id).
WITH paired AS (
    SELECT
        kind, result_id, phi1,
        m.pmra AS old_ra, m.pmdec AS old_dec, d.pmra AS new_ra, d.pmdec AS new_dec,
        count(*) OVER result AS n,
        greatest(1, least(n // 10, round((max(phi1) OVER result - min(phi1) OVER result) / 8))) AS pieces,
        row_number() OVER (PARTITION BY kind, result_id ORDER BY phi1, source_id) - 1 AS place
    FROM result_members AS m
    JOIN reference_dr3 AS d USING (source_id)
    WHERE is_likely(probability) AND NOT ambiguous AND d.pmra + d.pmdec IS NOT NULL
    WINDOW result AS (PARTITION BY kind, result_id)
),

residuals AS (
    SELECT
        kind,
        result_id,
        old_ra = new_ra::FLOAT OR old_ra = new_ra AS unchanged,
        pow(old_ra - regr_intercept(old_ra, phi1) OVER w - phi1 * regr_slope(old_ra, phi1) OVER w, 2)
        + pow(old_dec - regr_intercept(old_dec, phi1) OVER w - phi1 * regr_slope(old_dec, phi1) OVER w, 2) AS old_square,
        pow(new_ra - regr_intercept(new_ra, phi1) OVER w - phi1 * regr_slope(new_ra, phi1) OVER w, 2)
        + pow(new_dec - regr_intercept(new_dec, phi1) OVER w - phi1 * regr_slope(new_dec, phi1) OVER w, 2) AS new_square
    FROM paired
    WHERE n >= 10
    WINDOW w AS (PARTITION BY kind, result_id, floor(place * pieces / n))
),

scatters AS (  -- The median squared radius of a round Gaussian is ln 4 times its variance.
    SELECT
        kind,
        result_id,
        count(*) AS n_stars,
        bool_and(unchanged) AS unchanged,
        round(sqrt(median(old_square) / ln(4)), 6) AS scatter_before,
        round(sqrt(median(new_square) / ln(4)), 6) AS scatter_after
    FROM residuals
    GROUP BY kind, result_id
)

SELECT
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    n_stars::BIGINT AS n_stars,  -- Members compared. A result with under 10 has no row
    scatter_before::DOUBLE AS scatter_before,  -- Scatter on each axis in the searched data [mas/yr]
    scatter_after::DOUBLE AS scatter_after,  -- The same in DR3 [mas/yr]
    (CASE
        WHEN NOT unchanged THEN scatter_after < scatter_before * (1 - 1 / sqrt(n_stars))
    END)::BOOLEAN AS tightens  -- It falls by over 1/√n_stars of itself. NULL if the data are the same
FROM scatters
