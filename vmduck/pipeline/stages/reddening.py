"""The map of reddening that track fits allow for."""

import numpy as np
import pyarrow as pa

from vmduck.extinction import CELLS_A_DEGREE
from vmduck.geometry import GreatCircle
from vmduck.pipeline.dust import look_up
from vmduck.pipeline.stages.arrays import derived_seed, floats, stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

REDDENING = Table.declare(
    "reddening",
    "E(B-V) in the cells of each patch that has a tile, where it is not zero. `streams` does not "
    "use it.",
    key=["patch_id", "cell_phi", "cell_lam"],
    columns=f"""
        patch_id BIGINT -- The patch
        cell_phi INTEGER -- Patch longitude times {CELLS_A_DEGREE}, rounded down
        cell_lam INTEGER -- Patch latitude times {CELLS_A_DEGREE}, rounded down
        ebv FLOAT -- E(B-V), from where `dust.source` says [mag]
    """,
)


@python_step(
    REDDENING,
    reads={
        "patch": "SELECT * FROM patches",
        "edge": """
            -- Stars beyond the dust. Quasars are blue too, but do not move.
            SELECT phi, lam, phot_g_mean_mag, bp_rp FROM patch_stars AS star
            ANTI JOIN masks ON abs(star.lam - masks.lam) < masks.radius
                AND angular_separation(star.phi, star.lam, masks.phi, masks.lam) < masks.radius
            WHERE $tiled AND $dust_source = 'stars' AND phot_g_mean_mag BETWEEN 15.5 AND 20.2
                AND bp_rp IS NOT NULL AND coalesce(parallax < 0.6, true)
                AND pmra ** 2 + pmdec ** 2 > coalesce((4 * pm_error) ** 2, 4)
            ORDER BY source_id
        """,
        "given": """
            SELECT phi, lam, ebv FROM patch_stars JOIN stars USING (source_id)
            WHERE $tiled AND $dust_source = 'column' AND ebv IS NOT NULL
            ORDER BY source_id
        """,
    },
    scans=["stars"],
    settings=["dust.source", "dust.checksum", "dust.reading", "seed"],
)
def reddening(run: Run, patch: pa.Table, edge: pa.Table, given: pa.Table) -> list[Columns]:
    if not run.settings["tiled"] or run.settings["dust.source"] == "none":
        return [{}]
    from vmduck.search.tracks.reddening import averaged, estimate_reddening, reddening_at

    (centre,), source = patch.to_pylist(), run.settings["dust.source"]
    radius = centre["radius"]
    half = int(np.ceil(radius * CELLS_A_DEGREE))
    cells = np.argwhere(np.ones((2 * half, 2 * half))) - half
    middles = (cells + 0.5) / CELLS_A_DEGREE
    inside = np.hypot(*middles.T) < radius + 0.5
    cells, middles = cells[inside], middles[inside]
    if source == "stars":
        seed = derived_seed(run.settings["seed"], centre["patch_id"], "reddening")
        g, colour = floats(edge, "phot_g_mean_mag", "bp_rp").T
        grid = estimate_reddening(floats(edge, "phi", "lam"), g, colour, radius, seed)
        ebv = reddening_at(grid, middles, radius)
    elif source == "column":
        if not given.num_rows:
            run.note(f"No star of patch {centre['patch_id']} has an `ebv`, so it is taken as 0.")
            return [{}]
        grid = averaged(floats(given, "phi", "lam"), floats(given, "ebv")[:, 0], radius)
        ebv = reddening_at(grid, middles, radius)
    else:
        frame = GreatCircle.centred_on(centre["ra"], centre["dec"])
        ebv = look_up(run, centre, *frame.to_sky(*middles.T))
    ebv = np.clip(ebv, 0, 3).round(3)
    columns = {"cell_phi": cells[ebv > 0, 0], "cell_lam": cells[ebv > 0, 1], "ebv": ebv[ebv > 0]}
    return [stack([{"patch_id": centre["patch_id"], **columns}])]
