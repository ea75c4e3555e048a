"""Find clusters and dwarfs as round spots of stars that share a motion, and measure their size."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree

_PIXEL = 0.08  # deg
_BOXES = (2, 4, 10)  # pixels across a spot; its surroundings are five times that, and at least 15
_CELL, _FASTEST = 2.0, 16.0  # mas/yr. A window is two cells across, so windows overlap.
_SIGNIFICANCE = 8.0
_WEAK = 30.0  # a spot below this significance may be a stream's end or a knot in it
_RIM = 1.5  # deg inside the map's edge, which cuts a stream to a spot
_CONTRAST = 1.3  # that dust can give one window over the others
_EVEN = 1.0  # stars a pixel
_ROUND = 2.2  # the longest axis over the shortest. A short, dense stream is far longer.
_FIRST_RING, _RING_GROWTH, _LARGEST = 0.05, 1.35, 3.0  # deg, factor, deg


class Spot(NamedTuple):
    x: float
    y: float
    radius: float  # holds nearly all its stars
    significance: float
    n_stars: float


def find_spots(
    position: np.ndarray, pm: np.ndarray, coverage: np.ndarray, radius: float, threads: int = 1
) -> list[Spot]:
    """`position` and `pm` are (n, 2), and `coverage` is a square map from -radius to radius."""
    side = int(np.ceil(2 * radius / _PIXEL))
    cells = np.minimum(
        (np.arange(side) + 0.5) * _PIXEL / (2 * radius) * len(coverage), len(coverage) - 1
    )
    covered = coverage[np.ix_(*[cells.astype(np.intp)] * 2)].astype(np.float32)
    pixel = np.clip((position + radius) / _PIXEL, 0, side - 1).astype(np.intp) @ [side, 1]
    everything = np.bincount(pixel, minlength=side**2).reshape(side, side).astype(np.float32)
    # Where a catalogue is cut to one window, the covered area stands in for the other stars.
    totals = [_sums(everything + _EVEN * covered, box) for box in _BOXES]

    n_cells = int(2 * _FASTEST / _CELL)
    cell = np.clip((pm + _FASTEST) // _CELL, 0, n_cells - 1).astype(np.intp) @ [n_cells, 1]
    order = np.argsort(cell, kind="stable")
    starts = np.searchsorted(cell[order], np.arange(n_cells**2 + 2))

    def in_window(corner: tuple[int, ...]) -> list[tuple[float, np.ndarray, float, np.ndarray]]:
        firsts = [(corner[0] + k) * n_cells + corner[1] for k in (0, 1)]
        rows = np.concatenate([order[starts[first] : starts[first + 2]] for first in firsts])
        counts = np.bincount(pixel[rows], minlength=side**2).reshape(side, side)
        if not _may_stand_out(counts):
            return []
        return [(*peak, rows) for peak in _peaks(counts.astype(np.float32), totals)]

    with ThreadPoolExecutor(threads) as pool:
        windows = pool.map(in_window, np.ndindex(n_cells - 1, n_cells - 1))
        peaks = [peak for window in windows for peak in window]

    spots: list[Spot] = []
    seen: list[tuple[np.ndarray, float]] = []
    for z, place, size, rows in sorted(peaks, key=lambda peak: -peak[0]):
        centre = place * _PIXEL - radius
        if z < _WEAK and np.hypot(*centre) > radius - _RIM:
            continue
        if any(np.hypot(*(centre - other)) < reach + size for other, reach in seen):
            continue
        spot = _measured(position[rows], centre, size, z)
        seen.append((np.array(spot[:2]), spot.radius) if spot else (centre, size))
        spots += [spot] if spot else []
    return spots


def _may_stand_out(counts: np.ndarray) -> bool:
    """A quick test that spares the sparse windows."""
    starts = np.arange(0, len(counts), _BOXES[-1])
    return np.add.reduceat(np.add.reduceat(counts, starts), starts, axis=1).max() > 5


def _sums(grid: np.ndarray, box: int) -> tuple[np.ndarray, np.ndarray]:
    """In a box about each pixel, and in the surroundings of that box."""
    wide = max(5 * box, 16)
    inside = uniform_filter(grid, box, mode="constant") * box**2
    return inside, uniform_filter(grid, wide, mode="constant") * wide**2 - inside


def _peaks(
    counts: np.ndarray, totals: list[tuple[np.ndarray, np.ndarray]]
) -> list[tuple[float, np.ndarray, float]]:
    """The significance, pixel coordinates and size of each box that stands out.

    The stars of other windows show the edges and the dust.
    """
    found = []
    for box, (all_inside, all_around) in zip(_BOXES, totals, strict=True):
        n, rest = _sums(counts, box)
        # A rich cluster spills into other windows, so their share is held near that of the area.
        # The price: a small clear gap in opaque dust can pass for a spot.
        share = np.minimum((all_inside - n + 2) / (all_around - rest + 2), 0.15)
        expected = _CONTRAST * (np.maximum(rest, 0) + 1) * np.maximum(share, 0.01)
        at = np.argwhere((n > expected + 5 * np.sqrt(expected)) & (n > 5))
        if not len(at):
            continue
        n, expected = n[tuple(at.T)].astype(float), expected[tuple(at.T)]
        z = np.sqrt(2 * (n * np.log(n / expected) - n + expected))
        at, z = at[z > _SIGNIFICANCE], z[z > _SIGNIFICANCE]
        near = KDTree(at).query_ball_point(at, 1.5 * box) if len(at) else []
        found += [(z[k], at[k], box * _PIXEL) for k, own in enumerate(near) if z[k] == z[own].max()]
    return found


def _measured(stars: np.ndarray, centre: np.ndarray, size: float, z: float) -> Spot | None:
    """Widen a disc for as long as each ring outnumbers those beyond it. None unless it is round."""
    stars = stars[(np.abs(stars - centre) < 2 * _LARGEST).all(axis=1)]
    for _ in range(3):
        centre = np.median(stars[np.hypot(*(stars - centre).T) < size], axis=0)
    offsets = stars - centre
    distance, edge = np.hypot(*offsets.T), max(size / 2, _FIRST_RING)

    def ring(inner: float, outer: float) -> tuple[float, float]:
        """Its stars and area, without the fullest sectors, where a tail would lie."""
        own = offsets[(distance >= inner) & (distance < outer)]
        sector = (np.arctan2(*own.T) % np.pi * 6 / np.pi).astype(np.intp) % 6
        area = np.pi * (outer**2 - inner**2)
        return np.sort(np.bincount(sector, minlength=6))[:5].sum(), area * 5 / 6

    while True:
        n, area = ring(edge, edge * _RING_GROWTH)
        far, far_area = ring(2 * edge, 3 * edge + 0.2)
        expected = area * far / far_area
        if edge * _RING_GROWTH > _LARGEST or n < 1.2 * expected + 1.5 * np.sqrt(expected + 1):
            break
        edge *= _RING_GROWTH

    scale, level = max(edge, size), far / far_area
    # Far out, the field's noise hides the shape of a short stream, so the centre is judged too.
    scales = [size / 2, scale] + [2 * scale] * bool(z < _WEAK)
    if any(_is_long(offsets, each, level) for each in scales):
        return None
    flat = 2 * np.pi * scale**2 * level
    if np.exp(-0.5 * (distance / scale) ** 2).sum() - flat < 4 * np.sqrt(flat / 2 + 1):
        return None
    reach = min(1.4 * edge + _PIXEL, _LARGEST)
    n_stars = np.count_nonzero(distance < reach) - level * np.pi * reach**2
    return Spot(float(centre[0]), float(centre[1]), reach, float(z), max(n_stars, 0.0))


def _is_long(offsets: np.ndarray, scale: float, level: float) -> bool:
    """From the moments of the excess over `level` stars a square degree, weighed by a Gaussian."""
    weight = np.exp(-0.5 * np.square(offsets / scale).sum(axis=1))
    flat = 2 * np.pi * scale**2 * level
    short, long = np.linalg.eigvalsh((offsets.T * weight) @ offsets - flat * scale**2 * np.eye(2))
    noise = scale**2 * np.sqrt(flat)
    return bool(long - 2 * noise > _ROUND**2 * (max(short, 0) + noise))
