"""The map of reddening that the track fits allowed for."""

import numpy as np
from duckdb import DuckDBPyConnection
from matplotlib.figure import Figure

from vmduck.extinction import CELLS_A_DEGREE
from vmduck.geometry import GreatCircle
from vmduck.results.report.style import NARROW, WIDE, dress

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
    """In degrees from the mean patch, with east to the left as on the sky map."""
    ((n_patches, *middle),) = con.sql("""
        SELECT n, longitude(x, y), latitude(x, y, z) FROM (
            SELECT count(*) AS n, avg(offset_x(ra, dec, 0, 0)) AS x, avg(offset_y(ra, dec, 0)) AS y,
                avg(offset_z(ra, dec, 0, 0)) AS z
            FROM patches
        )
    """).fetchall()
    side = np.ceil(radius * CELLS_A_DEGREE * np.sqrt(np.pi * n_patches / _MOST_CELLS))
    cells = con.execute(_CELLS, {"side": side, "radius": radius}).fetchnumpy()
    x, y = GreatCircle.centred_on(*middle).to_stream(cells["ra"], cells["dec"])
    spans = [2 * max(np.abs(values).max(initial=0), radius) + 2 for values in (x, y)]

    width = NARROW if narrow else WIDE
    inches = min((width - 1.6) / spans[0], 3.6 / spans[1])  # for each degree
    figure = Figure(figsize=(width, inches * spans[1] + 1.1), layout="compressed")
    ax = figure.subplots()
    size = (1.7 * 72 * inches * side / CELLS_A_DEGREE) ** 2
    top = max(float(np.quantile(np.r_[cells["ebv"], 0], 0.99)), 0.05)
    dots = ax.scatter(x, y, size, cells["ebv"], marker="s", cmap="YlOrBr", vmin=0, vmax=top, lw=0)
    dots.set_rasterized(True)
    ax.set(xlim=(spans[0] / 2, -spans[0] / 2), ylim=(-spans[1] / 2, spans[1] / 2), aspect="equal")
    dress(ax, f"East of RA {middle[0] % 360:.0f}° [deg]", f"North of Dec {middle[1]:.0f}° [deg]")
    figure.colorbar(dots, label="E(B − V)", extend="max", shrink=0.8)
    return figure
