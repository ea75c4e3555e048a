"""The patches of the calibration search: the real ones, with their vetoes and masks."""

import numpy as np

from vmduck.catalogs.centres import Centres
from vmduck.geometry import unit_vectors
from vmduck.pipeline.tiles import tile_ids
from vmduck.warehouse.snapshot import Snapshot

# A patch without a tile borrows its neighbours' masks: among fewer patches it may get one.
_MASKS = """
    WITH placed AS (
        SELECT
            offset_to_ra(phi, lam, ra, dec) AS mask_ra, offset_to_dec(phi, lam, dec) AS mask_dec,
            masks.radius AS size
        FROM masks JOIN patches USING (patch_id)
    )
    SELECT patch_id, phi, lam, radius FROM masks
    UNION ALL
    SELECT
        patch_id, offset_lon(mask_ra, mask_dec, ra, dec), offset_lat(mask_ra, mask_dec, ra, dec),
        size
    FROM placed JOIN patches ON angular_separation(mask_ra, mask_dec, ra, dec) < radius + size
    WHERE patch_id NOT IN ?
    ORDER BY ALL
"""


def with_exclusions(snapshot: Snapshot) -> Centres:
    """Each patch, with the values that `lines` and `masks` read as `centre.*` (section 4.1)."""
    patches = {
        name: {**patch, "vetoed_phi": [], "vetoed_lam": [], "masks": []}
        for name, patch in snapshot.manifest.patches.items()
    }
    with snapshot.connect(["search_regions", "vetoes", "masks", "patches"]) as con:
        vetoed = "SELECT patch_id, axis, pm_min FROM search_regions SEMI JOIN vetoes USING (sr_id)"
        for patch_id, axis, pm_min in con.sql(vetoed).order("ALL").fetchall():
            patches[str(patch_id)][f"vetoed_{axis}"].append(pm_min)
        tiles = tile_ids(patches)
        for patch_id, *centre in con.execute(_MASKS, [tiles]).fetchall():
            patches[str(patch_id)]["masks"].append(centre)
    return patches


def spread_out(patches: Centres, count: int, seed: int) -> Centres:
    """A random patch, then always the farthest one. A larger count keeps those of a smaller."""
    names = sorted(patches)
    points = np.array([unit_vectors(patches[name]["ra"], patches[name]["dec"]) for name in names])
    chosen = [int(np.random.default_rng(seed).integers(len(names)))]
    while len(chosen) < min(count, len(names)):
        chosen.append(int((points @ points[chosen].T).max(axis=1).argmin()))
    return {names[index]: patches[names[index]] for index in sorted(chosen)}
