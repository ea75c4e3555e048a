"""Find the clusters and dwarfs that track fits must leave out."""

import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats, stack
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

DENSE_SPOTS = Table.declare(
    "dense_spots",
    "Round spots of distant stars that share a motion: clusters and dwarfs, with their sizes.",
    key=["spot_id"],
    columns="""
        spot_id BIGINT -- The spot
        patch_id BIGINT -- Its patch, which is one with a tile
        phi DOUBLE -- Patch longitude of its centre [deg]
        lam DOUBLE -- Patch latitude of its centre [deg]
        radius DOUBLE -- The radius that holds nearly all its stars [deg]
        significance DOUBLE -- Its excess over its surroundings, in standard deviations
        n_stars DOUBLE -- That excess, within the radius
    """,
)


@python_step(
    DENSE_SPOTS,
    reads={
        "stars": """
            SELECT phi, lam, pm_phi, pm_lam FROM patch_stars
            WHERE $tiled AND coalesce(parallax < 0.5 + 2 * parallax_error, true)
            ORDER BY source_id
        """,
        "footprint": "SELECT * FROM footprints",
    },
)
def dense_spots(run: Run, stars: pa.Table, footprint: pa.Table) -> list[Columns]:
    if not stars.num_rows:
        return [{}]
    from vmduck.search.tracks.spots import find_spots

    covered, patch_id = read_footprint(footprint), footprint["patch_id"][0].as_py()
    position, pm = floats(stars, "phi", "lam"), floats(stars, "pm_phi", "pm_lam")
    spots = find_spots(position, pm, covered.within_disc(), covered.radius, run.threads)
    rows = (
        {
            "spot_id": patch_id * 10_000 + k,
            "patch_id": patch_id,
            "phi": s.x,
            "lam": s.y,
            **s._asdict(),
        }
        for k, s in enumerate(spots, start=1)
    )
    return [stack(rows)]
