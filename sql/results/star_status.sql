-- What the search made of every star. In several patches, a star takes its best outcome.
-- One row per (source_id). A view.
WITH members AS (
    SELECT
        source_id,
        first(candidate_id ORDER BY probability DESC, candidate_id) AS candidate_id,
        max(probability) AS probability
    FROM candidate_members
    WHERE is_likely(probability)
    GROUP BY source_id
),

-- How far a star got: 1 if the cut in G stopped it, 2 if a later one did, and 3 to the search.
-- Its tile may be that of a patch in which it is not central.
steps AS (
    SELECT
        source_id,
        if(central, if(bright, 2, 1), NULL) AS step,
        has_colour OR NOT central AS has_colour,
        (has_parallax AND has_parallax_error) OR NOT central AS needs_parallax,
        patch_id IN (SELECT patch_id FROM track_stars WHERE kept_share < 1) AS thinned
    FROM star_cuts
    JOIN patch_features USING (patch_id)
    WHERE central OR thinned
    UNION ALL
    SELECT source_id, 3, true, true, false FROM track_stars
),

furthest AS (
    SELECT
        source_id,
        max(step) AS step,
        bool_and(has_colour) AS needs_colour,
        bool_and(needs_parallax) AS needs_parallax,
        bool_or(thinned) AS thinned
    FROM steps
    GROUP BY source_id
),

outcomes AS (
    SELECT
        source_id, candidate_id, probability, step,
        CASE
            WHEN candidate_id IS NOT NULL OR step = 3 THEN NULL
            WHEN step = 1 THEN if(phot_g_mean_mag IS NULL, 'no G', 'G')
            WHEN step = 2 AND needs_colour AND bp_rp IS NULL THEN 'no colour'
            WHEN step = 2 AND needs_parallax AND parallax + parallax_error IS NULL THEN 'no parallax'
            WHEN step = 2 AND ruwe > max_ruwe THEN 'RUWE'
            WHEN step = 2 THEN if(
                list_contains(
                    [angular_separation(ra, dec, hole[1], hole[2]) < hole[3] FOR hole IN holes], true
                ),
                'mask',
                if(thinned, 'colour or thinning', 'colour')
            )
            WHEN NOT list_contains(
                [angular_separation(ra, dec, disc[1], disc[2]) < disc[3] FOR disc IN discs], true
            ) THEN NULL
            WHEN pmra IS NULL OR pmdec IS NULL THEN 'no proper motion'
            WHEN parallax >= max_parallax THEN 'parallax'
        END AS reason
    FROM stars
    JOIN search_zones ON zone = floor(dec)::INTEGER
    LEFT JOIN furthest USING (source_id)
    LEFT JOIN members USING (source_id)
)

SELECT
    source_id::BIGINT AS source_id,  -- The star
    (CASE
        WHEN candidate_id IS NOT NULL THEN 'member'
        WHEN step = 3 THEN 'searched'
        WHEN reason IS NOT NULL THEN 'cut'
        ELSE 'outside'
    END)::VARCHAR AS status,  -- member, searched, cut, or outside the last build's fiducial discs
    reason::VARCHAR AS reason,  -- The first cut that it fails: no proper motion, parallax, G, no G, colour, no colour, no parallax, RUWE or mask; or, in a thinned patch, colour or thinning
    candidate_id::BIGINT AS candidate_id,  -- For a member, its likeliest candidate
    probability::DOUBLE AS probability  -- Its probability there, which is above 0.5
FROM outcomes
