-- The nearest listed cluster or dwarf to each compact object, if one is within its file's radius.
-- Your own files come before Galstreams' lists.
-- One row per (object_id).
WITH pairs AS (
    SELECT object_id, name, catalog, radius, angular_separation(c.ra, c.dec, r.ra, r.dec) AS separation
    FROM compact_objects AS c, reference_objects AS r
)

SELECT
    object_id::BIGINT AS object_id,  -- The compact object
    name::VARCHAR AS name,  -- Its name
    catalog::VARCHAR AS catalog,  -- The file that names it
    separation::DOUBLE AS separation  -- Distance from the listed position [deg]
FROM pairs
WHERE separation <= radius
QUALIFY row_number() OVER (PARTITION BY object_id ORDER BY catalog = 'galstreams', separation, catalog, name) = 1
