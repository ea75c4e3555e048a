-- How many stars two significant protoclusters share (section 3.4). Repeated stars count again.
-- One row per (protocluster_id, other_id). Built for each patch.
WITH strong AS (
    SELECT protocluster_stars.*, n_top_stars, n_line_stars
    FROM protocluster_stars
    JOIN protoclusters USING (protocluster_id)
    WHERE sigma > $protocluster_min_sigma
),

shared AS (
    SELECT
        a.patch_id,
        a.protocluster_id,
        b.protocluster_id AS other_id,
        greatest(
            sum(if(a.on_line AND b.on_line, a.copies, 0)) / any_value(a.n_line_stars),
            sum(if(a.on_line AND b.on_line, b.copies, 0)) / any_value(b.n_line_stars)
        ) AS f_line,
        greatest(
            sum(a.copies) / any_value(a.n_top_stars),
            sum(b.copies) / any_value(b.n_top_stars)
        ) AS f_top
    FROM strong AS a
    JOIN strong AS b ON a.source_id = b.source_id AND a.protocluster_id < b.protocluster_id
    GROUP BY a.patch_id, a.protocluster_id, b.protocluster_id
)

SELECT
    protocluster_id::BIGINT AS protocluster_id,  -- The more significant of the two
    other_id::BIGINT AS other_id,  -- The less significant
    patch_id::BIGINT AS patch_id,  -- Their patch
    f_line::DOUBLE AS f_line,  -- Larger share of line stars found in the other
    f_top::DOUBLE AS f_top,  -- Larger share of top stars found in the other
    (f_line > $protostream_line_overlap OR f_top > $protostream_top_overlap)::BOOLEAN AS duplicate  -- They are one object
FROM shared
