"""Map which part of each patch the catalogue covers."""

from math import isqrt
from typing import TYPE_CHECKING

import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.search.lines.footprint import Footprint

FOOTPRINTS = Table.declare(
    "footprints",
    "A coarse map of the sky that the stars cover, so that its edges are not taken for lines.",
    key=["patch_id"],
    columns="""
        patch_id BIGINT -- The patch
        radius DOUBLE -- The map runs from -radius to radius in φ and λ [deg]
        coverage FLOAT[] -- Covered share of each cell of a square grid; λ varies fastest
    """,
)


def read_footprint(row: pa.Table) -> "Footprint":
    from vmduck.search.lines.footprint import Footprint

    cells = row["coverage"][0].values.to_numpy().astype(float)
    return Footprint(cells.reshape(isqrt(len(cells)), -1), row["radius"][0].as_py())


@python_step(
    FOOTPRINTS,
    reads={"patch": "SELECT * FROM patches", "stars": "SELECT phi, lam FROM patch_stars"},
)
def footprints(run: Run, patch: pa.Table, stars: pa.Table) -> list[Columns]:
    from vmduck.search.lines.footprint import Footprint

    phi, lam = floats(stars, "phi", "lam").T
    footprint = Footprint.from_stars(phi, lam, patch["radius"][0].as_py())
    coverage = [footprint.coverage.ravel()]
    return [{"patch_id": patch["patch_id"], "radius": patch["radius"], "coverage": coverage}]
