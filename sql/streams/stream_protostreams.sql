-- The protostreams of each stream. Streams are numbered by falling significance (section 3.5).
-- One row per (protostream_id).
WITH best_of_patch AS (
    SELECT chain_id, patch_id, max(sigma) AS sigma
    FROM protostream_links
    JOIN protostreams USING (protostream_id)
    GROUP BY chain_id, patch_id
),

chains AS (
    SELECT chain_id, sqrt(sum(sigma * sigma ORDER BY patch_id)) AS stream_sigma
    FROM best_of_patch
    GROUP BY chain_id
)

SELECT
    protostream_id::BIGINT AS protostream_id,  -- The protostream
    dense_rank() OVER (ORDER BY stream_sigma DESC, chain_id)::BIGINT AS stream_id,  -- Its stream
    patch_id::BIGINT AS patch_id,  -- Its patch
    stream_sigma::DOUBLE AS stream_sigma  -- Each patch's best significance, added in quadrature
FROM protostream_links
JOIN chains USING (chain_id)
JOIN protostreams USING (protostream_id)
