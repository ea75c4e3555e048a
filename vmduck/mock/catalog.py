"""Simulated stars as an archive table, and the HEALPix tiles that hold them."""

from collections.abc import Sequence

import healpy as hp
import numpy as np
import pyarrow as pa

from vmduck.geometry import unit_vectors
from vmduck.mock.checks import Cone

TILE_NSIDE = 16  # ICRS, nested: 13.4 square degrees
TILE_RADIUS = float(hp.max_pixrad(TILE_NSIDE))  # radians
FINE_NSIDE = 2**29  # 0.4 mas
FINE_PER_TILE = (FINE_NSIDE // TILE_NSIDE) ** 2

_FLOATS = (
    *("ra", "dec", "parallax", "parallax_error"),
    *("pmra", "pmra_error", "pmdec", "pmdec_error"),
    *("phot_g_mean_mag", "bp_rp"),
)
SCHEMA = pa.schema(
    [("source_id", pa.int64()), *((name, pa.float64()) for name in _FLOATS)],
    metadata={"vmduck.release": "simulated"},
)


def to_table(
    direction: np.ndarray, measured: dict[str, np.ndarray], schema: pa.Schema = SCHEMA
) -> pa.Table:
    """Stars sorted by a source_id that depends on position alone, so it tells nothing of origin.

    As in Gaia, `source_id >> 35` is the nested HEALPix index of level 12.
    """
    fine, rows = np.unique(hp.vec2pix(FINE_NSIDE, *direction, nest=True), return_index=True)
    ra, dec = hp.pix2ang(FINE_NSIDE, fine, nest=True, lonlat=True)
    columns = {name: values[rows] for name, values in measured.items()}
    return pa.table({"source_id": 2 * fine + 1, "ra": ra, "dec": dec, **columns}, schema=schema)


def distinct(tables: list[pa.Table]) -> pa.Table:
    """All rows in order of source_id. Of two stars at one position, the first stays."""
    table = pa.concat_tables(tables)
    return table.take(np.unique(table["source_id"].to_numpy(), return_index=True)[1])


def tile_of(stars: pa.Table) -> np.ndarray:
    return stars["source_id"].to_numpy() // (2 * FINE_PER_TILE)


def tile_centre(tile: int) -> np.ndarray:
    return np.array(hp.pix2vec(TILE_NSIDE, tile, nest=True))


def tiles_touching(cones: Sequence[Cone]) -> list[int]:
    found = [
        hp.query_disc(TILE_NSIDE, unit_vectors(ra, dec), np.radians(r), inclusive=True, nest=True)
        for ra, dec, r in cones
    ]
    return np.unique(np.concatenate(found)).tolist()


def within(stars: pa.Table, cones: Sequence[Cone]) -> pa.Table:
    """The stars inside any of the cones."""
    direction = unit_vectors(stars["ra"].to_numpy(), stars["dec"].to_numpy()).T
    inside = np.zeros(len(stars), dtype=bool)
    for ra, dec, radius in cones:
        inside |= unit_vectors(ra, dec) @ direction >= np.cos(np.radians(radius))
    return stars.filter(inside)
