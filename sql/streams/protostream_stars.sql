-- The distinct line stars of each protostream.
-- One row per (protostream_id, source_id). Built for each patch.
SELECT
    protostream_id::BIGINT AS protostream_id,  -- The protostream
    source_id::BIGINT AS source_id,  -- The star
    protocluster_stars.patch_id::BIGINT AS patch_id,  -- Their patch
    sum(copies)::BIGINT AS copies  -- ROIs that put the star on a line
FROM protostream_protoclusters
JOIN protocluster_stars USING (protocluster_id)
WHERE on_line
GROUP BY protostream_id, source_id, protocluster_stars.patch_id
