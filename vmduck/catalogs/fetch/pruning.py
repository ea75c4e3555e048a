"""Which partitions and row groups of a HATS catalogue can hold stars of a region."""

from collections.abc import Sequence

import healpy
import numpy as np

from vmduck.catalogs.fetch.chunks import Chunk, Cone
from vmduck.catalogs.fetch.hats import MAX_ORDER
from vmduck.geometry import unit_vectors

_DEPTH = 5  # orders below a partition's own, at which its overlap with the region is traced
_COARSEST = 8  # cells of 0.23°

Bounds = tuple[float, float] | None  # a column's least and greatest value, if they are recorded


class Overlap:
    """Small HEALPix cells that hold all that a partition shares with some cones."""

    def __init__(self, partition: Chunk, cones: Sequence[Cone]) -> None:
        self._partition = partition
        self._level = min(max(partition.level + _DEPTH, _COARSEST), MAX_ORDER)
        near = _reaching(partition.level, np.array([partition.pixel]), cones)[0]
        span = partition.span(self._level)
        cells = np.arange(span.start, span.stop if near.any() else span.start)
        self._cells = cells[_reaching(self._level, cells, np.array(cones)[near]).any(axis=1)]

    def __bool__(self) -> bool:
        return bool(len(self._cells))

    def reaches(self, index: tuple[int, int] | None, order: int, ra: Bounds, dec: Bounds) -> bool:
        """Whether rows can lie here, given the bounds of their position and its HEALPix index."""
        cells = self._cells
        if index:
            level = min(self._level, order)
            first, last = (end >> 2 * (order - level) for end in index)
            coarse = cells >> 2 * (self._level - level)
            cells = cells[(first <= coarse) & (coarse <= last)]
        # A box that misses the partition is not in its frame or unit, and says nothing.
        if _in_box(self._partition.level, np.array([self._partition.pixel]), ra, dec):
            return _in_box(self._level, cells, ra, dec)
        return bool(len(cells))


def _in_box(level: int, pixels: np.ndarray, ra: Bounds, dec: Bounds) -> bool:
    """Whether the circle around any pixel can meet a box."""
    lon, lat = healpy.pix2ang(2**level, pixels, nest=True, lonlat=True)
    radius = healpy.max_pixrad(2**level, degrees=True)
    possible = np.ones(len(pixels), bool)
    if dec:
        possible &= (dec[0] - radius <= lat) & (lat <= dec[1] + radius)
    if ra:
        margin = radius / np.cos(np.radians(np.minimum(np.abs(lat) + radius, 90)))
        possible &= (lon - ra[0] + margin) % 360 <= ra[1] - ra[0] + 2 * margin
    return bool(possible.any())


def _reaching(level: int, pixels: np.ndarray, cones: Sequence[Cone] | np.ndarray) -> np.ndarray:
    """For each pixel and each cone, whether it meets the circle around the pixel."""
    ra, dec, radius = np.reshape(cones, (-1, 3)).T
    centres = np.column_stack(healpy.pix2vec(2**level, pixels, nest=True))
    reach = np.minimum(np.radians(radius) + healpy.max_pixrad(2**level), np.pi)
    return centres @ unit_vectors(ra, dec).T >= np.cos(reach) - 1e-15
