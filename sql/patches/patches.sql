-- The circular patches of sky that are searched (section 2.1).
-- One row per (patch_id). Built for each patch.
SELECT
    $centre_id::BIGINT AS patch_id,  -- HEALPix pixel of a paper's patch, else a code for the centre
    $centre_ra::DOUBLE AS ra,  -- Right ascension of the centre [deg]
    $centre_dec::DOUBLE AS dec,  -- Declination of the centre [deg]
    galactic_l($centre_ra, $centre_dec)::DOUBLE AS l,  -- Galactic longitude [deg]
    galactic_b($centre_ra, $centre_dec)::DOUBLE AS b,  -- Galactic latitude [deg]
    $patch_radius::DOUBLE AS radius  -- Radius [deg]
