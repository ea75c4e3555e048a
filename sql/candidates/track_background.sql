-- The smooth background at each of the `track_stars`, without the strong streams of its tile.
-- One row per (patch_id, source_id). Built for each patch. A view.
SELECT
    patch_id::BIGINT AS patch_id,  -- The patch whose tile holds it
    source_id::BIGINT AS source_id,  -- The star
    surface_density::FLOAT AS surface_density,  -- Stars for each covered square degree there
    trait_density::FLOAT AS trait_density,  -- p(G, colour, parallax | position), of those that the patch uses
    pm_density::FLOAT AS pm_density  -- p(proper motion | all else), for each (mas/yr)²
FROM searched_stars
WHERE has_background
