-- The measured velocity and metallicity of each possible member that has one: the weighted mean of
-- your tables, or else Gaia's. It is empty until `vmduck orbits` has been run.
-- One row per (source_id).
WITH members AS (
    SELECT DISTINCT source_id, ra, dec, pmra, pmdec FROM candidate_members WHERE $orbit_fit
),

-- Zones of one degree keep the join small. A radius is at most a minute of arc.
zoned AS (
    SELECT *, floor(dec)::INTEGER + step AS zone FROM members, (VALUES (-1), (0), (1)) AS steps (step)
),

by_position AS (
    SELECT source_id, catalog, entry
    FROM reference_spectra AS spectrum
    JOIN zoned ON zone = floor(spectrum.dec) AND abs(zoned.dec - spectrum.dec) < 0.05,
    LATERAL (
        SELECT 3600 * angular_separation(
            zoned.ra + pmra * years / 3.6e6 / cos(radians(zoned.dec)),
            zoned.dec + pmdec * years / 3.6e6,
            spectrum.ra,
            spectrum.dec
        ) AS separation
    )
    WHERE separation <= radius
    QUALIFY row_number() OVER (PARTITION BY catalog, entry ORDER BY separation, source_id) = 1
),

by_id AS (
    SELECT source_id, catalog, entry FROM reference_spectra JOIN members ON source_id = listed_id
    WHERE radius IS NULL
),

repeats AS (
    SELECT
        source_id, catalog, entry, rv, rv_error, feh, feh_error,
        sum(rv / rv_error ** 2) OVER star / sum(rv_error ** -2) OVER star AS mean_rv,
        -- One with under 4% of the best one's weight cannot tell that the star varies.
        rv_error <= 5 * min(rv_error) OVER star AS is_telling
    FROM (SELECT * FROM by_position UNION ALL SELECT * FROM by_id)
    JOIN reference_spectra USING (catalog, entry)
    WINDOW star AS (
        PARTITION BY source_id ORDER BY catalog, entry
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
    )
),

yours AS (
    SELECT
        source_id,
        sum(rv / rv_error ** 2 ORDER BY catalog, entry)
            / sum(rv_error ** -2 ORDER BY catalog, entry) AS rv,
        -- Repeats that disagree, as a binary's do, have a larger error: by the Birge ratio.
        sum(rv_error ** -2 ORDER BY catalog, entry) ** -0.5 * sqrt(greatest(
            1,
            sum(((rv - mean_rv) / rv_error) ** 2 ORDER BY catalog, entry) FILTER (is_telling)
                / greatest(count(*) FILTER (is_telling) - 1, 1)
        )) AS error,
        string_agg(DISTINCT catalog, ', ' ORDER BY catalog) FILTER (rv IS NOT NULL) AS origin,
        sum(feh / feh_error ** 2 ORDER BY catalog, entry)
            / sum(feh_error ** -2 ORDER BY catalog, entry) AS feh,
        sum(feh_error ** -2 ORDER BY catalog, entry) ** -0.5 AS feh_error
    FROM repeats
    GROUP BY source_id
),

catalogued AS (
    SELECT source_id, radial_velocity AS rv, radial_velocity_error AS error, 'gaia-dr3' AS origin
    FROM reference_dr3 WHERE NOT ambiguous
    UNION ALL
    SELECT source_id, radial_velocity, radial_velocity_error, 'stars' FROM stars
),

best AS (
    SELECT source_id, rv, error, origin
    FROM (
        SELECT source_id, rv, error, origin, 0 AS rank FROM yours
        UNION ALL
        SELECT *, 1 FROM catalogued SEMI JOIN members USING (source_id)
    )
    WHERE rv IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY source_id ORDER BY rank, origin) = 1
)

SELECT
    source_id::BIGINT AS source_id,  -- The star
    best.rv::DOUBLE AS measured_rv,  -- Heliocentric radial velocity [km/s]
    if(best.rv IS NULL, NULL, coalesce(best.error, 10))::DOUBLE AS measured_rv_error,  -- Its error; 10 if none is given [km/s]
    best.origin::VARCHAR AS rv_origin,  -- Your tables' names, or gaia-dr3, or stars
    feh::DOUBLE AS feh,  -- [Fe/H] [dex]
    feh_error::DOUBLE AS feh_error  -- Its error [dex]
FROM best FULL JOIN yours USING (source_id)
