"""Find the best line of each region of interest (section 3.2)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats, groups, stack
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.search.lines.hough import Line, LineFinder

HOUGH_SETTINGS = ["hough", "fiducial.radius"]

LINE_COLUMNS = """\
        sigma DOUBLE -- Significance of the best line
        rho DOUBLE -- Its distance from the patch centre: ρ = φ sin θ - λ cos θ [deg]
        theta DOUBLE -- Its angle to the φ axis [deg]
        n_line_stars BIGINT -- Stars whose Hough curve crosses its box
        background DOUBLE -- Stars expected there from the annulus
"""

LINES = Table.declare(
    "lines",
    "The best Hough line through the top stars of each ROI that is not vetoed (section 3.2).",
    key=["roi_id"],
    columns="""
        roi_id BIGINT -- The ROI
        patch_id BIGINT -- Its patch
    """
    + LINE_COLUMNS,
)


def line_finder(settings: Mapping[str, Any], footprint: pa.Table) -> "LineFinder":
    from vmduck.search.lines.hough import HoughGrid, LineFinder

    shape = {k.removeprefix("hough."): v for k, v in settings.items() if k.startswith("hough.")}
    grid = HoughGrid(radius=settings["fiducial.radius"], **shape)
    return LineFinder(grid, read_footprint(footprint))


def line_columns(line: "Line") -> dict[str, float]:
    return {
        "sigma": line.sigma,
        "rho": line.rho,
        "theta": line.theta,
        "n_line_stars": line.count,
        "background": line.background,
    }


@python_step(
    LINES,
    reads={
        "stars": """
            SELECT * FROM roi_stars
            ANTI JOIN vetoes USING (sr_id)
            ANTI JOIN (  -- a calibration also drops what the real search vetoed (section 4.1)
                SELECT sr_id FROM search_regions
                WHERE (axis = 'phi' AND list_contains($centre_vetoed_phi::DOUBLE[], pm_min))
                    OR (axis = 'lam' AND list_contains($centre_vetoed_lam::DOUBLE[], pm_min))
            ) USING (sr_id)
            ORDER BY roi_id
        """,
        "footprint": "SELECT * FROM footprints",
    },
    settings=HOUGH_SETTINGS,
)
def lines(run: Run, stars: pa.Table, footprint: pa.Table) -> list[Columns]:
    if not stars.num_rows or not (finder := line_finder(run.settings, footprint)).usable:
        return [{}]
    patch_id = footprint["patch_id"][0].as_py()
    rows = []
    for roi_id, top in groups(stars, "roi_id"):
        line = finder.best(finder.counts(*floats(top, "phi", "lam").T))
        rows.append({"roi_id": roi_id, "patch_id": patch_id, **line_columns(line)})
    return [stack(rows)]
