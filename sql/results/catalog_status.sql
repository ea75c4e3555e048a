-- Every row of your files of stars, with its own columns and what the search made of it.
-- One row per (catalog, entry).
WITH matched AS (
    SELECT catalog, entry, separation, ambiguous, star_status.*
    FROM catalog_stars
    JOIN reference_stars USING (catalog, entry)  -- with no files, this spares reading the stars
    JOIN star_status USING (source_id)
),

listed AS (
    SELECT catalog, entry, problem, fields
    FROM reference_rows
    FULL JOIN reference_stars USING (catalog, entry)  -- an older workspace has only the latter
)

SELECT
    catalog::VARCHAR AS catalog,  -- The file's name
    entry::BIGINT AS entry,  -- The row in the file, from 1
    source_id::BIGINT AS source_id,  -- Its star in the workspace
    coalesce(status, 'absent')::VARCHAR AS status,  -- As in `star_status`, or absent if it has no star
    if(status IS NULL, coalesce(problem, 'no match'), reason)::VARCHAR AS reason,  -- The cut; if absent, no match, no position or no id
    candidate_id::BIGINT AS candidate_id,  -- For a member, its likeliest candidate
    designation::VARCHAR AS designation,  -- That candidate's lasting name
    probability::DOUBLE AS probability,  -- Its probability there
    separation::DOUBLE AS separation,  -- Distance to the star; NULL if matched by id [arcsec]
    ambiguous::BOOLEAN AS ambiguous,  -- Another star is within the radius, or another row has this star
    fields::MAP(VARCHAR, VARCHAR) AS fields  -- The file's own columns as text, such as fields['name']
FROM listed
LEFT JOIN matched USING (catalog, entry)
LEFT JOIN candidate_names USING (candidate_id)
