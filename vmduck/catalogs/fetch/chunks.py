"""Cut the sky into chunks that do not overlap, and that each split into four.

Both grids have 12 × 4^level cells, numbered as nested HEALPix is.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import healpy
import numpy as np

from vmduck.catalogs.fetch.adql import number
from vmduck.geometry import unit_vectors

# source_id // 2^35 is the nested level-12 HEALPix pixel in ICRS (Gaia DR2 and DR3 data models).
ID_LEVEL = 12
ID_BITS = 35
_ID_MARGIN = 0.05  # deg. An id keeps the pixel of its first detection, and the star moves on.
_BASE_SIZE = 58.6  # deg, the side of a level-0 pixel
_COARSEST = 3  # 54 square degrees: a few 10^5 Gaia stars away from the disc


class Cone(NamedTuple):
    ra: float
    dec: float
    radius: float


class Chunk(NamedTuple):
    level: int
    pixel: int

    def children(self) -> list["Chunk"]:
        return [Chunk(self.level + 1, 4 * self.pixel + i) for i in range(4)]

    def ancestors(self) -> list["Chunk"]:
        """From the parent upwards."""
        return [Chunk(self.level - up, self.pixel >> 2 * up) for up in range(1, self.level + 1)]

    def __str__(self) -> str:
        return f"{self.level}-{self.pixel}"


class IdGrid:
    """HEALPix pixels as ranges of Gaia's source_id, which every service has indexed."""

    def touching(self, cone: Cone, level: int) -> list[int]:
        radius = np.radians(min(cone.radius + _ID_MARGIN, 180))
        centre = unit_vectors(cone.ra, cone.dec)
        return healpy.query_disc(2**level, centre, radius, inclusive=True, nest=True).tolist()

    def condition(self, chunk: Chunk, names: dict[str, str]) -> str:
        size = 1 << (ID_BITS + 2 * (ID_LEVEL - chunk.level))
        first = chunk.pixel * size
        return f"{names['source_id']} BETWEEN {first} AND {first + size - 1}"


class BoxGrid:
    """Half-open boxes in RA and Dec, for any table. Their edges are exact binary fractions."""

    def touching(self, cone: Cone, level: int) -> list[int]:
        def near(chunk: Chunk) -> bool:
            ra, dec, radius = self._circle(chunk)
            reach = np.radians(min(cone.radius + radius, 180))
            return bool(unit_vectors(ra, dec) @ unit_vectors(cone.ra, cone.dec) >= np.cos(reach))

        chunks = [Chunk(0, pixel) for pixel in range(12)]
        for _ in range(level):
            chunks = [child for chunk in chunks for child in chunk.children() if near(child)]
        return [chunk.pixel for chunk in chunks]

    def condition(self, chunk: Chunk, names: dict[str, str]) -> str:
        west, south, width, height = self._box(chunk)
        ra, dec = names["ra"], names["dec"]
        circle = ", ".join(number(round(x, 6)) for x in self._circle(chunk))
        # The circle holds the whole box. It is there so that the service uses its spatial index.
        terms = [f"1 = CONTAINS(POINT('ICRS', {ra}, {dec}), CIRCLE('ICRS', {circle}))"]
        for name, low, high, end in (
            (ra, west, west + width, 360),
            (dec, south, south + height, 90),
        ):
            below = "<=" if high == end else "<"
            terms += [f"{name} >= {number(low)}", f"{name} {below} {number(high)}"]
        return " AND ".join(terms)

    def _box(self, chunk: Chunk) -> tuple[float, float, float, float]:
        row, column = divmod(chunk.pixel >> 2 * chunk.level, 4)
        for shift in reversed(range(chunk.level)):
            north, east = divmod((chunk.pixel >> 2 * shift) & 3, 2)
            row, column = 2 * row + north, 2 * column + east
        width, height = 90 / 2**chunk.level, 60 / 2**chunk.level
        return column * width, row * height - 90, width, height

    def _circle(self, chunk: Chunk) -> Cone:
        west, south, width, height = self._box(chunk)
        ra, dec = west + width / 2, south + height / 2
        corners = unit_vectors(np.full(2, west), np.array([south, south + height]))
        radius = np.degrees(np.arccos((corners @ unit_vectors(ra, dec)).min()))
        return Cone(ra, dec, float(radius) + 0.001)


Grid = IdGrid | BoxGrid


def cover(cones: Sequence[Cone], grid: Grid) -> list[Chunk]:
    """Disjoint chunks that hold the cones: large ones inside, and smaller ones along the edge."""
    chunks: set[Chunk] = set()
    for cone in cones:
        level = int(np.clip(np.ceil(np.log2(_BASE_SIZE / cone.radius)), _COARSEST + 1, 9))
        chunks |= {Chunk(level, pixel) for pixel in grid.touching(cone, level)}
    for level in range(ID_LEVEL, _COARSEST, -1):
        siblings = Counter(chunk.ancestors()[0] for chunk in chunks if chunk.level == level)
        chunks |= {parent for parent, count in siblings.items() if count == 4}
    return sorted(chunk for chunk in chunks if chunks.isdisjoint(chunk.ancestors()))


def inside(cones: Sequence[Cone], ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """Which positions lie in any cone."""
    points, found = unit_vectors(ra, dec), np.zeros(len(ra), dtype=bool)
    for cone in cones:
        found |= points @ unit_vectors(cone.ra, cone.dec) >= np.cos(np.radians(cone.radius))
    return found


def ids_follow_positions(ids: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> bool:
    """Whether a sample of stars has ids in Gaia's scheme."""
    pixels = ids >> ID_BITS
    if not len(ids) or pixels.min() < 0 or pixels.max() >= 12 * 4**ID_LEVEL:
        return False
    centres = np.column_stack(healpy.pix2vec(2**ID_LEVEL, pixels, nest=True))
    cosines = (centres * unit_vectors(ra, dec)).sum(axis=1)
    return bool((cosines > np.cos(np.radians(_ID_MARGIN))).all())
