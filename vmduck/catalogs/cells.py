"""A grid of 1° cells in RA and Dec, to tell which files a patch has to read."""

import base64
import zlib
from functools import cache

import numpy as np

from vmduck.geometry import unit_vectors

N_CELLS = 360 * 180
CELL_SQL = "(least(floor(dec) + 90, 179) * 360 + floor(ra))::INTEGER"  # needs 0 <= ra < 360
HALF_DIAGONAL = 0.71  # deg


@cache
def cell_directions() -> np.ndarray:
    row, column = np.divmod(np.arange(N_CELLS), 360)
    return unit_vectors(column + 0.5, row - 89.5)


def cells_within(ra: float, dec: float, radius: float) -> np.ndarray:
    """The cells whose centre lies in a cone."""
    return np.flatnonzero(cell_directions() @ unit_vectors(ra, dec) >= np.cos(np.radians(radius)))


def cells_near(ra: float, dec: float, radius: float) -> np.ndarray:
    """Every cell that a cone can touch."""
    return cells_within(ra, dec, radius + HALF_DIAGONAL)


def cells_inside(ra: float, dec: float, radius: float) -> np.ndarray:
    """Cells that lie wholly in a cone."""
    if radius <= HALF_DIAGONAL:
        return np.empty(0, dtype=int)
    return cells_within(ra, dec, radius - HALF_DIAGONAL)


def encode_cells(cells: np.ndarray) -> str:
    """A set of cell numbers as a short text for the manifest."""
    occupied = np.zeros(N_CELLS, dtype=bool)
    occupied[cells] = True
    return base64.b64encode(zlib.compress(np.packbits(occupied).tobytes())).decode()


def decode_cells(text: str) -> np.ndarray:
    """That text as a mask over all cells."""
    packed = np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype=np.uint8)
    return np.unpackbits(packed).astype(bool)
