"""Cut the sky into chunks that do not overlap, and that each split into four.

Both grids have 12 × 4^level cells, numbered as nested HEALPix is.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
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
_RIM = 7  # cells of 0.46°, which reach past a patch by a twentieth of its area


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

    def span(self, level: int) -> range:
        """Its pixels at a finer level."""
        shift = 2 * (level - self.level)
        return range(self.pixel << shift, (self.pixel + 1) << shift)

    @property
    def area_deg2(self) -> float:
        """Exact for HEALPix, and the mean for boxes."""
        return _BASE_SIZE**2 / 4**self.level

    def __str__(self) -> str:
        return f"{self.level}-{self.pixel}"


Job = tuple[Chunk, ...]  # what one query asks for, in the order of the pixels. Boxes go singly.


class IdGrid:
    """HEALPix pixels as ranges of Gaia's source_id, which every service has indexed."""

    def touching(self, cone: Cone, level: int) -> list[int]:
        radius = np.radians(min(cone.radius + _ID_MARGIN, 180))
        centre = unit_vectors(cone.ra, cone.dec)
        return healpy.query_disc(2**level, centre, radius, inclusive=True, nest=True).tolist()

    def condition(self, job: Job, names: dict[str, str]) -> str:
        def between(start: int, stop: int) -> str:
            return f"{names['source_id']} BETWEEN {start << ID_BITS} AND {(stop << ID_BITS) - 1}"

        starts = {chunk.span(ID_LEVEL).start for chunk in job}
        stops = {chunk.span(ID_LEVEL).stop for chunk in job}
        runs = list(map(between, sorted(starts - stops), sorted(stops - starts)))
        whole = between(min(starts), max(stops))
        return whole if len(runs) == 1 else f"{whole} AND ({' OR '.join(runs)})"

    def divide(self, job: Job, pieces: int) -> list[Job]:
        """About that many jobs of equal area."""
        chunks, total = list(job), area_deg2(job)
        while large := {
            c for c in chunks if c.area_deg2 > total / pieces / 2 and c.level < ID_LEVEL
        }:
            chunks = [part for c in chunks for part in (c.children() if c in large else [c])]
        shares, before = defaultdict(list), 0.0
        for chunk in chunks:
            shares[int((before + chunk.area_deg2 / 2) / total * pieces)].append(chunk)
            before += chunk.area_deg2
        return [tuple(_merged(share)) for share in shares.values()]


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

    def condition(self, job: Job, names: dict[str, str]) -> str:
        (chunk,) = job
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

    def divide(self, job: Job, pieces: int) -> list[Job]:
        """A box splits only in four."""
        return [(child,) for chunk in job for child in chunk.children()]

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


def cover(cones: Sequence[Cone], grid: Grid) -> list[Job]:
    """Disjoint jobs that hold the cones: large chunks inside, and smaller ones along the edge.

    One query can hold many ranges of ids, so those follow the edge of a wide cone closely.
    """
    levels = [
        int(np.clip(np.ceil(np.log2(_BASE_SIZE / c.radius)), _COARSEST + 1, 9)) for c in cones
    ]
    closely = isinstance(grid, IdGrid) and min(levels) == _COARSEST + 1
    pixels = defaultdict[int, set[int]](set)
    for cone, level in zip(cones, levels, strict=True):
        level = max(level, _RIM) if closely else level
        pixels[level].update(grid.touching(cone, level))
    chunks = _merged(Chunk(level, pixel) for level, own in pixels.items() for pixel in own)
    if not closely:
        return [(chunk,) for chunk in chunks]
    groups = groupby(chunks, lambda chunk: chunk.pixel >> 2 * (chunk.level - _COARSEST))
    return [tuple(group) for _, group in groups]


def area_deg2(chunks: Iterable[Chunk]) -> float:
    return sum(chunk.area_deg2 for chunk in chunks)


def _merged(parts: Iterable[Chunk]) -> list[Chunk]:
    """The fewest chunks with the same area, in the order of the pixels."""
    chunks = set(parts)
    for level in range(ID_LEVEL, _COARSEST, -1):
        siblings = Counter(chunk.pixel >> 2 for chunk in chunks if chunk.level == level)
        whole = [Chunk(level - 1, pixel) for pixel, count in siblings.items() if count == 4]
        chunks.update(whole)
        chunks.difference_update(child for parent in whole for child in parent.children())
    outermost = (chunk for chunk in chunks if chunks.isdisjoint(chunk.ancestors()))
    return sorted(outermost, key=lambda chunk: chunk.span(ID_LEVEL).start)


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
