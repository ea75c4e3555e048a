-- The stars that a tile's background and pieces are fitted to: its own, and those of its margin.
-- They are giants, the horizontal branch and red dwarfs too, at any speed or height. The colour cut
-- is made after dereddening. Masks and bad solutions are left out.
-- Beyond `track.max_stars`, the commonest kinds of star are thinned.
WITH pointed AS (
    SELECT
        *,
        cos(radians(dec)) * cos(radians(ra)) AS x,
        cos(radians(dec)) * sin(radians(ra)) AS y,
        sin(radians(dec)) AS z,
        [x * c[1] + y * c[2] + z * c[3] FOR c IN $tile_centres::DOUBLE[][]] AS cosines
    FROM patch_stars
    SEMI JOIN (FROM star_cuts WHERE bright) USING (patch_id, source_id)
    WHERE $tiled
),

placed AS (
    SELECT
        * EXCLUDE (x, y, z, cosines),
        list_position(cosines, list_max(cosines)) <> $tile_place AS in_margin
    FROM pointed
    WHERE degrees(acos(least(cosines[$tile_place], 1)) - acos(least(list_max(cosines), 1)))
            < 2 * $tile_margin
        AND (
            separation < $fiducial_radius - 0.001  -- which spares most stars the next test
            OR list_max([x * c[1] + y * c[2] + z * c[3] FOR c IN $tile_discs::DOUBLE[][]])
                > cos(radians($fiducial_radius))
        )
),

reddened AS (
    SELECT
        star.*,
        has_g,
        has_colour,
        has_parallax AND has_parallax_error AS uses_parallax,
        coalesce(ebv, 0) AS ebv,
        bp_rp - $colour_excess::FLOAT * coalesce(ebv, 0) AS colour,
        hash(floor(phi), floor(lam), floor(2 * phot_g_mean_mag), floor(10 * colour)) AS kind
    FROM placed AS star
    JOIN patch_features USING (patch_id)
    LEFT JOIN reddening
        ON cell_phi = floor(phi * $cells_a_degree) AND cell_lam = floor(lam * $cells_a_degree)
    WHERE NOT has_colour OR colour BETWEEN $track_min_colour AND $track_max_colour
),

kinds AS (SELECT kind, count(*) AS n FROM reddened GROUP BY kind),

-- What each kind may have, if all the rarer ones are kept whole. The largest value just fits.
allowances AS (
    SELECT ($track_max_stars - sum(n) OVER rarer + n) / count(*) OVER commoner AS allowance
    FROM kinds
    WINDOW
        rarer AS (ORDER BY n, kind ROWS UNBOUNDED PRECEDING),
        commoner AS (ORDER BY n, kind ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)
),

thinned AS (
    SELECT reddened.*, least((SELECT max(allowance) FROM allowances) / n, 1) AS kept_share
    FROM reddened
    JOIN kinds USING (kind)
    WHERE {lot} < kept_share
),

passing AS (
    SELECT
        thinned.*, pmra_error, pmdec_error, parallax_pmra_corr, parallax_pmdec_corr, pmra_pmdec_corr
    FROM thinned
    JOIN stars USING (source_id)
    WHERE stars.dec BETWEEN $centre_dec - $patch_radius AND $centre_dec + $patch_radius
        AND coalesce(ruwe <= $track_max_ruwe, true)
),

masked AS (
    SELECT source_id
    FROM passing
    JOIN masks ON abs(passing.lam - masks.lam) < masks.radius
    WHERE angular_separation(passing.phi, passing.lam, masks.phi, masks.lam) < masks.radius
)

SELECT
    patch_id::BIGINT AS patch_id,
    source_id::BIGINT AS source_id,
    ra::DOUBLE AS ra,
    dec::DOUBLE AS dec,
    phi::FLOAT AS phi,
    lam::FLOAT AS lam,
    pm_phi::FLOAT AS pm_phi,
    pm_lam::FLOAT AS pm_lam,
    pmra::FLOAT AS pmra,
    pmdec::FLOAT AS pmdec,
    pm_error::FLOAT AS pm_error,
    if(uses_parallax, parallax, NULL)::FLOAT AS parallax,
    if(uses_parallax, parallax_error, NULL)::FLOAT AS parallax_error,
    if(has_g, phot_g_mean_mag, NULL)::FLOAT AS phot_g_mean_mag,
    if(has_colour, bp_rp, NULL)::FLOAT AS bp_rp,
    ebv::FLOAT AS map_ebv,
    (pmra_error / nullif(pmdec_error, 0))::FLOAT AS error_ratio,
    parallax_pmra_corr::FLOAT AS rho_parallax_pmra,
    parallax_pmdec_corr::FLOAT AS rho_parallax_pmdec,
    pmra_pmdec_corr::FLOAT AS rho_pmra_pmdec,
    kept_share::FLOAT AS kept_share,
    in_margin
FROM passing
ANTI JOIN masked USING (source_id)
WHERE NOT uses_parallax OR parallax + parallax_error IS NOT NULL
ORDER BY source_id
