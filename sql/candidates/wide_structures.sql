-- Structures too wide to be one track, such as Sagittarius. Their fits are no candidates.
-- One row per (structure_id).
WITH parts AS (
    SELECT * FROM fitted_streams JOIN false_alarms USING (candidate_id)
    WHERE structure_id IS NOT NULL AND significance > threshold
)

SELECT
    structure_id::BIGINT AS structure_id,  -- The structure; the `candidate_id` of its best fit
    arg_min(ra, candidate_id)::DOUBLE AS ra,  -- Right ascension of the middle of that fit [deg]
    arg_min(dec, candidate_id)::DOUBLE AS dec,  -- Declination there [deg]
    arg_min(pmra, candidate_id)::DOUBLE AS pmra,  -- Proper motion in RA there, times cos Dec [mas/yr]
    arg_min(pmdec, candidate_id)::DOUBLE AS pmdec,  -- Proper motion in Dec there [mas/yr]
    arg_min(structure_width, candidate_id)::DOUBLE AS width,  -- Rough Gaussian sigma across it [deg]
    max(length)::DOUBLE AS length,  -- Length of its longest fit [deg]
    max(significance)::DOUBLE AS significance,  -- That of its best fit, which misses what the background has learned
    count(*)::BIGINT AS n_fits  -- Its fits above the threshold, in `fitted_streams`
FROM parts
GROUP BY structure_id
