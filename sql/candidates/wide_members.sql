-- The possible members of each wide structure, among the searched stars along its fits.
-- One row per (structure_id, source_id).
WITH parts AS (
    SELECT candidate_id, structure_id FROM fitted_streams JOIN false_alarms USING (candidate_id)
    WHERE structure_id IS NOT NULL AND significance > threshold
)

SELECT
    structure_id::BIGINT AS structure_id,  -- The row of `wide_structures`
    source_id::BIGINT AS source_id,  -- The star
    max(probability)::DOUBLE AS probability  -- The highest that any of its fits gives. It is too low where the background has learned the structure.
FROM fitted_members JOIN parts USING (candidate_id)
GROUP BY structure_id, source_id
