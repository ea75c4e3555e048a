"""The map of reddening that the track fits allowed for."""

import numpy as np
from duckdb import DuckDBPyConnection
from matplotlib.figure import Figure

from vmduck.extinction import CELLS_A_DEGREE
from vmduck.results.report.graticule import SkyFrame
from vmduck.results.report.sky import map_sheet, patch_rims
from vmduck.results.report.style import dress

_MOST_CELLS = 60_000
_CELLS = f"""
    WITH blocks AS (
        SELECT
            patch_id, avg(cell_phi + 0.5) / {CELLS_A_DEGREE} AS phi,
            avg(cell_lam + 0.5) / {CELLS_A_DEGREE} AS lam, avg(ebv) AS ebv
        FROM reddening
        GROUP BY patch_id, floor(cell_phi / $side), floor(cell_lam / $side)
    ),
    placed AS (
        SELECT
            patch_id AS tile, offset_to_ra(phi, lam, ra, dec) AS ra,
            offset_to_dec(phi, lam, dec) AS dec, ebv
        FROM blocks JOIN patches USING (patch_id)
    ),
    apart AS (
        SELECT
            placed.*, patch_id,
            angular_separation(placed.ra, placed.dec, patches.ra, patches.dec) AS distance
        FROM placed, patches
    )
    -- The searched sky, each part from its own tile.
    SELECT ra, dec, ebv FROM apart
    GROUP BY tile, ra, dec, ebv
    HAVING min(distance) < $radius
        AND arg_min(patch_id, distance) FILTER (patch_id IN (SELECT patch_id FROM blocks)) = tile
    ORDER BY ebv, 1, 2
"""


def dust_figure(con: DuckDBPyConnection, radius: float, narrow: bool = False) -> Figure:
    rims = patch_rims(con, radius)
    side = np.ceil(radius * CELLS_A_DEGREE * np.sqrt(np.pi * len(rims) / _MOST_CELLS))
    cells = con.execute(_CELLS, {"side": side, "radius": radius}).fetchnumpy()
    frame = SkyFrame(*np.hstack(rims))
    figure, box = map_sheet(frame, narrow)
    ax, _ = frame.add_axes(figure, box)
    inches = box[2] * figure.get_figwidth() / (frame.high - frame.low)[0]  # for each degree
    size = (1.7 * 72 * inches * side / CELLS_A_DEGREE) ** 2
    top = max(float(np.quantile(np.r_[cells["ebv"], 0], 0.99)), 0.05)
    x, y = frame.points(cells["ra"], cells["dec"]).T
    dots = ax.scatter(x, y, size, cells["ebv"], marker="s", cmap="YlOrBr", vmin=0, vmax=top, lw=0)
    dots.set_rasterized(True)
    inch = 1 / figure.get_figheight()
    scale = figure.add_axes((0.35, 0.25 * inch, 0.45, 0.11 * inch))
    figure.colorbar(dots, scale, orientation="horizontal", extend="max")
    dress(scale)
    scale.set_ylabel("E(B − V)", rotation=0, ha="right", va="center", labelpad=8)
    return figure
