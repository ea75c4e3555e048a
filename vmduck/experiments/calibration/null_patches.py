"""The patches of the calibration search: the real ones, with their vetoes and masks."""

import numpy as np

from vmduck.catalogs.centres import Centres
from vmduck.geometry import unit_vectors
from vmduck.warehouse.snapshot import Snapshot


def with_exclusions(snapshot: Snapshot) -> Centres:
    """Each patch, with the values that `lines` and `masks` read as `centre.*` (section 4.1)."""
    patches = {
        name: {**patch, "vetoed_phi": [], "vetoed_lam": [], "masks": []}
        for name, patch in snapshot.manifest.patches.items()
    }
    with snapshot.connect(["search_regions", "vetoes", "masks"]) as con:
        vetoed = "SELECT patch_id, axis, pm_min FROM search_regions SEMI JOIN vetoes USING (sr_id)"
        for patch_id, axis, pm_min in con.sql(vetoed).order("ALL").fetchall():
            patches[str(patch_id)][f"vetoed_{axis}"].append(pm_min)
        masks = "SELECT patch_id, phi, lam, radius FROM masks ORDER BY ALL"
        for patch_id, *centre in con.sql(masks).fetchall():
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
