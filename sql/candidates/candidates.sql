-- The fits that pass the false-alarm threshold. This is vmduck's main table.
-- One row per (candidate_id).
WITH fits AS (
    SELECT *, 'blind' AS found_by FROM fitted_streams JOIN false_alarms USING (candidate_id)
    UNION ALL BY NAME
    SELECT *, 'guided' AS found_by FROM guided_streams JOIN guided_alarms USING (candidate_id)
)

SELECT
    candidate_id::BIGINT AS candidate_id,  -- The candidate; 1 is the most significant, and guided ones come last
    significance::DOUBLE AS significance,  -- √(2 ln L), less the cost of a freer track. See expected_false
    expected_false::DOUBLE AS expected_false,  -- False ones expected to stand out as far in its search, in all the searched sky
    n_stars::DOUBLE AS n_stars,  -- Sum of its membership probabilities
    n_patches::BIGINT AS n_patches,  -- Patches whose tile fitted a piece of it
    ra::DOUBLE AS ra,  -- Right ascension of the middle of its track [deg]
    dec::DOUBLE AS dec,  -- Declination there [deg]
    pmra::DOUBLE AS pmra,  -- Proper motion in RA there, times cos Dec [mas/yr]
    pmdec::DOUBLE AS pmdec,  -- Proper motion in Dec there [mas/yr]
    length::DOUBLE AS length,  -- Length along the track, gaps included [deg]
    width::DOUBLE AS width,  -- Gaussian sigma across the track [deg]
    pm_dispersion::DOUBLE AS pm_dispersion,  -- Spread in proper motion, beyond the errors [mas/yr]
    parallax::DOUBLE AS parallax,  -- Parallax in the middle, with no zero-point correction [mas]
    is_clump::BOOLEAN AS is_clump,  -- It is one spot, like a cluster or dwarf, and little else
    calibration::VARCHAR AS calibration,  -- The sky without streams behind expected_false
    designation::VARCHAR AS designation,  -- Its lasting name, which follows it through rebuilds
    distance_gradient::DOUBLE AS distance_gradient,  -- Mean change of distance modulus with phi1 [mag/deg]
    pmra_uncertainty::DOUBLE AS pmra_uncertainty,  -- Standard error of `pmra` [mas/yr]
    pmdec_uncertainty::DOUBLE AS pmdec_uncertainty,  -- Standard error of `pmdec` [mas/yr]
    width_uncertainty::DOUBLE AS width_uncertainty,  -- Standard error of `width` [deg]
    parallax_uncertainty::DOUBLE AS parallax_uncertainty,  -- Standard error of `parallax`, without Gaia's zero point [mas]
    distance_gradient_uncertainty::DOUBLE AS distance_gradient_uncertainty,  -- Standard error of `distance_gradient` [mag/deg]
    all_stars::BOOLEAN AS all_stars,  -- Every star near it was weighed, and not only the `track_stars`
    found_by::VARCHAR AS found_by  -- blind, or guided if its search assumed an orbit and an old population
FROM fits
LEFT JOIN candidate_names USING (candidate_id)
WHERE significance > threshold AND structure_id IS NULL
