"""The detail that small flows cannot resolve: a few dozen stars among tens of thousands.

ANODE asks whether the stars of one proper motion lie as the others do. This asks the same at a
finer scale. Around each star, it counts the neighbours that share its motion, in short boxes of
every direction, and compares their shares with those of all the stars. Edges, holes and dust
cancel in that.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.special import expit

_REACH, _HOLE = 4.0, 0.5  # deg: the neighbourhood. A clump in its hole counts for nothing.
_HALF_WIDTHS = (0.3, 0.8)  # deg, of the boxes
_ANGLES = np.arange(18) * np.pi / 18
_RADII, _DOUBLING = (0.5, 1.1), 20.0  # mas/yr: of a shared motion; the speed that doubles them
_MOST_COMPARED = 10_000  # stars of about one motion in a patch. Among more, only the flows score.
_COLUMN, _CELL = 0.5, 0.1  # mas/yr, of the index; deg, of the map of all stars
_FASTEST, _COLUMN_KEY = 400.0, 1000.0  # mas/yr
_SPOT = 0.2  # deg: the smoothing in which a cluster shows
_SLIGHT = 3.0  # a lower ln L need not be exact
# Other stars along an excess lose this much, within these degrees and mas/yr of it. They would
# otherwise fill its line.
_SHADE, _SHADED = 0.5, (1.5, 7.0)
_CHUNK = 4096


def detail_bonus(position: np.ndarray, pm: np.ndarray, doubt: float, threads: int) -> np.ndarray:
    """(n,) the ln excess in each star's narrow boxes, if it lies in boxes that are no chance.

    One whose ln L is `doubt` is as likely to be chance as not. Most stars get 0.
    """
    cells = ((position - position.min(axis=0)) / _CELL).astype(np.intp)
    counts = np.zeros(cells.max(axis=0) + 1, np.float32)
    np.add.at(counts, tuple(cells.T), 1)
    counts[_clusters(counts)] = 0
    shares, pm = _shares(counts), pm.clip(-_FASTEST, _FASTEST).astype(float)
    key = (pm[:, 0] // _COLUMN) * _COLUMN_KEY + pm[:, 1]
    order = np.flatnonzero(counts[tuple(cells.T)])
    order = order[np.argsort(key[order], kind="stable")]
    key, stars = key[order], np.ascontiguousarray(np.hstack([position, pm])[order].T, np.float32)

    def best_boxes(rows: np.ndarray) -> np.ndarray:
        return _best_boxes(stars, key, rows, shares[tuple(cells[order[rows]].T)])

    with ThreadPoolExecutor(threads) as pool:
        chunks = np.array_split(np.arange(len(key)), len(key) // _CHUNK + 1)
        boxes = np.vstack(list(pool.map(best_boxes, chunks)))
    votes, bonus = _votes(stars, key, boxes, expit(boxes[:, 0] - doubt)), np.zeros(len(position))
    bonus[order] = boxes[:, 4] * votes / (votes + 1)
    return bonus - _SHADE * _beside(np.hstack([position / _SHADED[0], pm / _SHADED[1]]), bonus)


def _beside(places: np.ndarray, bonus: np.ndarray) -> np.ndarray:
    """Whether several stars with a clear bonus lie within 1 of each."""
    tree = KDTree(places[bonus > 2 * _SHADE])
    return np.isfinite(tree.query(places, k=[3], distance_upper_bound=1)[0][:, 0])


def _clusters(counts: np.ndarray) -> np.ndarray:
    """The cells in and beside a spot that is far fuller than the covered sky around it."""
    fine, covered = gaussian_filter(counts, _SPOT / _CELL), maximum_filter(counts > 0, 5)
    around, area = (
        gaussian_filter(np.float32(covered) * values, _REACH / 2 / _CELL) for values in (counts, 1)
    )
    usual = around / np.maximum(area, 1e-6)
    noise = np.sqrt(usual / (4 * np.pi)) * _CELL / _SPOT
    return maximum_filter(fine > np.maximum(2 * usual, usual + 8 * noise), 5)


def _shares(counts: np.ndarray) -> np.ndarray:
    """(x, y, angles, widths, sides): the share of a cell's neighbours in each half of a box."""
    steps = np.arange(-round(_REACH / _CELL), round(_REACH / _CELL) + 1) * _CELL
    x, y = np.meshgrid(-steps, -steps, indexing="ij")  # a convolution mirrors its kernel
    ring = (np.hypot(x, y) > _HOLE) & (np.hypot(x, y) < _REACH)
    cos, sin = np.cos(_ANGLES)[:, None, None], np.sin(_ANGLES)[:, None, None]
    along, across = x * cos + y * sin, np.abs(y * cos - x * sin)
    halves = [
        ring * np.clip((width - across) / _CELL + 0.5, 0, 1) * (side * along > 0)
        for width in _HALF_WIDTHS
        for side in (-1, 1)
    ]
    kernels = np.stack(halves, axis=1).reshape(-1, *ring.shape).astype(np.float32)
    inside = np.stack([fftconvolve(counts, kernel, "same") for kernel in kernels], axis=-1)
    around = fftconvolve(counts, ring.astype(np.float32), "same")[..., None]
    shares = (inside + 0.5) / (around + 10)
    return shares.clip(0.01, 0.9).reshape(*counts.shape, len(_ANGLES), len(_HALF_WIDTHS), 2)


@njit(cache=True, nogil=True, fastmath=True)
def _best_boxes(
    stars: np.ndarray, key: np.ndarray, rows: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """(rows, 5): the best box's ln L, angle, half-width and reach in proper motion. Then the ln
    excess in the narrow boxes at that angle."""
    boxes, near = np.zeros((len(rows), 5)), np.empty((3, _MOST_COMPARED + 1), np.float32)
    cos, sin = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)
    logs, excess = np.empty(len(_ANGLES)), np.ones(len(_ANGLES))
    counts = np.empty((len(_ANGLES), 4), np.intp)
    for k, i in enumerate(rows):
        excess[:], best = 1, 0
        for radius in _RADII:
            reach = radius * (1 + np.hypot(stars[2, i], stars[3, i]) / _DOUBLING)
            n = _neighbours(stars, key, i, reach, _HOLE, near)
            if not n:
                continue
            for a in range(len(_ANGLES)):
                counts[a, 0], counts[a, 1], counts[a, 2], counts[a, 3] = _halves(
                    near, n, cos[a], sin[a]
                )
            for w, width in enumerate(_HALF_WIDTHS):
                for a in range(len(_ANGLES)):
                    behind, ahead = counts[a, 2 * w], counts[a, 2 * w + 1]
                    back, front = shares[k, a, w, 0], shares[k, a, w, 1]
                    share, inside = min(back + front, 0.95), behind + ahead
                    logs[a] = _binomial(inside, n, share)
                    if w == 0:
                        excess[a] *= (inside + 1) / ((n - inside) * share / (1 - share) + 1)
                    if logs[a] > _SLIGHT:  # a clump to one side is no reason to favour this star
                        weaker = min(_binomial(behind, n, back), _binomial(ahead, n, front))
                        logs[a] = min(logs[a], _SLIGHT + 3 * weaker)
                a = int(logs.argmax())
                if logs[a] > max(boxes[k, 0], _SLIGHT):
                    own = logs[a] - 2 * np.median(logs)  # every direction has a round spot's
                    if own > boxes[k, 0]:
                        boxes[k, :4], best = (own, _ANGLES[a], width, reach), a
        boxes[k, 4] = np.log(max(excess[best], 1))
    return boxes


@njit(cache=True, nogil=True, fastmath=True)
def _votes(stars: np.ndarray, key: np.ndarray, boxes: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The number of real boxes that are expected to hold each star."""
    votes, near = np.zeros(len(key)), np.empty((3, _MOST_COMPARED + 1))
    for i in np.flatnonzero((chance > 0.01) & (boxes[:, 0] > 0)):
        _, angle, width, reach, _ = boxes[i]
        for dx, dy, j in near[:, : _neighbours(stars, key, i, reach, -1.0, near)].T:
            if abs(dy * np.cos(angle) - dx * np.sin(angle)) < width:
                votes[int(j)] += chance[i]
    return votes


@njit(cache=True, nogil=True, fastmath=True)
def _neighbours(
    stars: np.ndarray, key: np.ndarray, i: int, reach: float, hole: float, near: np.ndarray
) -> int:
    """Write their offsets on the sky and rows to `near`, and count them. 0 for too many."""
    x, y, pm_x, pm_y = stars[:, i]
    columns = np.arange((pm_x - reach) // _COLUMN, (pm_x + reach) // _COLUMN + 1)
    middles = _COLUMN_KEY * columns + pm_y
    starts, ends = np.searchsorted(key, middles - reach), np.searchsorted(key, middles + reach)
    if (ends - starts).sum() > _MOST_COMPARED:
        return 0
    n, alike = np.uintp(0), np.float32(reach**2)
    inner, outer = np.float32(hole * abs(hole)), np.float32(_REACH**2)
    close, rows = np.empty(_MOST_COMPARED, np.uint8), np.empty(_MOST_COMPARED + 1, np.uint32)
    for column in range(len(columns)):
        first, size = np.uintp(starts[column]), np.uintp(ends[column] - starts[column])
        for k in range(size):  # apart from the next loop, this one runs on vectors
            j = first + k
            apart = (stars[0, j] - x) ** 2 + (stars[1, j] - y) ** 2
            unlike = (stars[2, j] - pm_x) ** 2 + (stars[3, j] - pm_y) ** 2
            close[k] = (unlike < alike) & (apart > inner) & (apart < outer)
        for k in range(size):
            rows[n] = first + k
            n += close[k]
    for k in range(n):
        near[0, k], near[1, k], near[2, k] = stars[0, rows[k]] - x, stars[1, rows[k]] - y, rows[k]
    return int(np.intp(n))


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _halves(near: np.ndarray, n: int, cos: float, sin: float) -> tuple[int, int, int, int]:
    """The stars behind and ahead in the narrow box, and then in the wide one."""
    narrow = narrow_ahead = wide = wide_ahead = none = np.float32(0)  # floats run on vectors
    for j in range(n):
        across = abs(near[1, j] * cos - near[0, j] * sin)
        ahead = np.float32(1) if near[0, j] * cos + near[1, j] * sin > none else none
        in_narrow = np.float32(1) if across < np.float32(_HALF_WIDTHS[0]) else none
        in_wide = np.float32(1) if across < np.float32(_HALF_WIDTHS[1]) else none
        narrow, narrow_ahead = narrow + in_narrow, narrow_ahead + in_narrow * ahead
        wide, wide_ahead = wide + in_wide, wide_ahead + in_wide * ahead
    return int(narrow - narrow_ahead), int(narrow_ahead), int(wide - wide_ahead), int(wide_ahead)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _binomial(k: int, n: int, share: float) -> float:
    """ln L of the excess of k in n over this share, or 0 without one."""
    if k <= n * share:
        return 0.0
    gaussian = (k - n * share) ** 2 / (2 * n * share * (1 - share))
    if gaussian < 1:
        return gaussian
    return k * np.log(k / (n * share)) + (n - k) * np.log((n - k + 1e-9) / (n * (1 - share)))
