-- Groups of duplicate protoclusters (section 3.4), with the cut on dim stars (section 4.2).
-- One row per (protostream_id). Built for each patch.
WITH best AS (
    SELECT protostream_id, max(sigma) AS sigma, count(*) AS n_protoclusters
    FROM protostream_protoclusters
    JOIN protoclusters USING (protocluster_id)
    GROUP BY protostream_id
),

photometry AS (
    SELECT
        protostream_id,
        patch_id,
        count(*) AS n_stars,
        CASE WHEN any_value(has_g)
            THEN count(*) FILTER (phot_g_mean_mag > $protostream_dim_g) / count(*)
        END AS f_dim
    FROM protostream_stars
    JOIN fiducial_stars USING (patch_id, source_id)
    JOIN patch_features USING (patch_id)
    GROUP BY protostream_id, patch_id
)

SELECT
    protostream_id::BIGINT AS protostream_id,  -- The id of its best protocluster
    patch_id::BIGINT AS patch_id,  -- Its patch
    sigma::DOUBLE AS sigma,  -- Significance of that protocluster
    n_protoclusters::BIGINT AS n_protoclusters,  -- Protoclusters in it
    photometry.n_stars::BIGINT AS n_stars,  -- Distinct line stars
    f_dim::DOUBLE AS f_dim,  -- Share of those that are dim; NULL without G
    coalesce(f_dim > $protostream_min_f_dim, true)::BOOLEAN AS passes_f_dim  -- It can be part of a stream
FROM best
JOIN photometry USING (protostream_id)
