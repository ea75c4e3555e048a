"""Scan each tile for stars that line up along an orbit."""

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import stack
from vmduck.pipeline.stages.candidates import LIMITS
from vmduck.settings.resources import POPULATION_FILE
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

ORBIT_SEEDS = Table.declare(
    "orbit_seeds",
    "Stars that line up along a short orbit. The guided search starts from them.",
    key=["fit_id", "source_id"],
    columns="""
        fit_id BIGINT -- The seed, whose id is no piece's
        source_id BIGINT -- The star
        patch_id BIGINT -- The patch of its tile
        probability DOUBLE -- The chance that it is a member, if the stream is real
    """,
)

_FIRST_ID = 5001  # after a tile's pieces
_STRONG = 10.0  # the significance of a piece that counts as background
_DISC_DEG2, _FEWEST = 314.0, 3


@python_step(
    ORBIT_SEEDS,
    reads={
        "stars": f"""
            WITH taken AS (
                SELECT source_id, max(probability) AS taken
                FROM track_members JOIN track_fits USING (fit_id)
                WHERE significance > {_STRONG} GROUP BY source_id
            )
            SELECT searched_stars.*, coalesce(taken, 0) AS taken
            FROM searched_stars LEFT JOIN taken USING (source_id)
            WHERE $guided_search AND has_background
            ORDER BY source_id
        """,
        "limits": LIMITS.format(where="$guided_search"),
    },
    settings=["guided"],
    data=[POPULATION_FILE],
)
def orbit_seeds(run: Run, stars: pa.Table, limits: pa.Table) -> list[Columns]:
    if not (stars.num_rows and run.settings["guided.seeds"]):
        return [{}]
    from vmduck.pipeline.stages.star_arrays import as_stars
    from vmduck.search.tracks.guided.scan import orbit_lines
    from vmduck.search.tracks.model.photometry import PhotometryPrior

    (tile,), own = limits.to_pylist(), as_stars(stars, stars)
    own.pm_density[:] /= np.maximum(1 - stars["taken"].to_numpy(), 1e-6)
    cuts = PhotometryPrior.within_cuts(tile["max_g"], (tile["blue"], tile["red"]))
    discs = (1 / own.surface_density).sum() / _DISC_DEG2
    lines = orbit_lines(own, cuts, int(np.ceil(discs * run.settings["guided.seeds"])))
    seeds = [
        {
            "fit_id": tile["patch_id"] * 10_000 + number,
            "patch_id": tile["patch_id"],
            "source_id": own.source_id[line.rows],
            "probability": line.odds / (1 + line.odds),
        }
        for number, line in enumerate(lines, start=_FIRST_ID)
        if np.count_nonzero(line.odds > 1) >= _FEWEST
    ]
    return [stack(seeds)]
