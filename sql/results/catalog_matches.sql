-- Each result that shares stars with one of your files. A candidate's members are those with
-- probability above 0.5.
-- One row per (catalog, kind, result_id).
WITH listed AS (
    SELECT DISTINCT catalog, source_id, searchable FROM catalog_stars
),

totals AS (
    SELECT catalog, count(*) AS n_present, count(*) FILTER (WHERE searchable) AS n_searchable
    FROM listed
    GROUP BY catalog
),

members AS (
    SELECT kind, result_id, source_id, count(*) OVER (PARTITION BY kind, result_id) AS n_members
    FROM result_members
    WHERE is_likely(probability)
),

shared AS (
    SELECT
        catalog, kind, result_id, n_members,
        count(*) AS n_shared,
        count(*) FILTER (WHERE searchable) AS n_shared_searchable
    FROM members
    JOIN listed USING (source_id)
    GROUP BY catalog, kind, result_id, n_members
)

SELECT
    catalog::VARCHAR AS catalog,  -- The file's name
    kind::VARCHAR AS kind,  -- 'stream' or 'candidate'
    result_id::BIGINT AS result_id,  -- Its stream_id or candidate_id
    (CASE kind WHEN 'stream' THEN result_id END)::BIGINT AS stream_id,  -- NULL for a candidate
    (CASE kind WHEN 'candidate' THEN result_id END)::BIGINT AS candidate_id,  -- NULL for a stream
    n_shared::BIGINT AS n_shared,  -- Members that are in the file
    n_members::BIGINT AS n_members,  -- All members
    n_present::BIGINT AS n_present,  -- The file's stars that are in the workspace
    n_searchable::BIGINT AS n_searchable,  -- Those that pass the fiducial cuts
    (n_shared / n_members)::DOUBLE AS purity,  -- n_shared / n_members
    (n_shared / n_present)::DOUBLE AS completeness,  -- n_shared / n_present
    (n_shared_searchable / nullif(n_searchable, 0))::DOUBLE AS searchable_completeness  -- The same, among searchable stars
FROM shared
JOIN totals USING (catalog)
