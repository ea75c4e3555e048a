"""Significance of each pixel of a histogram against an annulus of its neighbours.

Appendix A of Shih, Buckley & Necib (Via Machinae 2.0), in the form that its thresholds assume:

    sigma = (N - B) / sqrt(B + dB² + 1)

Each neighbour's count is scaled to the area of the central pixel. B is their mean, and dB their
standard deviation over the root of their number. N stays a whole count.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from vmduck.errors import VmduckError

MIN_NEIGHBOUR_SHARE = 1 / 3  # of the annulus; a pixel on a straight edge keeps over half
BOUND_SLACK = 1e-4  # covers the rounding of single-precision backgrounds, summed many times


class _Stencil(NamedTuple):
    """The histogram in a padded frame, where every annulus is the same list of flat offsets."""

    offsets: np.ndarray  # (neighbours,)
    source: np.ndarray  # (padded pixels,) the pixel that each one shows
    inverse_area: np.ndarray  # (padded pixels,) 0 where no pixel exists
    centre: np.ndarray  # (pixels,) place of each pixel in the frame
    area: np.ndarray  # (pixels,)
    neighbours: np.ndarray  # (pixels,) how many exist; 0 if the pixel gets no significance


class Annulus:
    """The background estimate for histograms whose pixels have the given (rows, columns) `area`.

    The annulus is `size` x `size` pixels without the central `hole` x `hole`, spaced by `stride`.
    A pixel of zero area does not exist. With `wrap`, the columns continue past either end with the
    rows reversed, as theta does in Hough space. `valid` marks the pixels that get a significance.
    """

    def __init__(
        self,
        area: np.ndarray,
        *,
        size: int,
        hole: int,
        stride: tuple[int, int] = (1, 1),
        wrap: bool = False,
    ) -> None:
        if not (0 < hole < size and size % 2 == 1 and hole % 2 == 1):
            raise VmduckError(
                f"An annulus of {size} pixels with a hole of {hole} has no centre or no pixels: "
                "make both odd and positive, and the hole the smaller."
            )
        area = np.ascontiguousarray(area, dtype=np.float64)
        rows, columns = area.shape
        pad_i, pad_j = size // 2 * stride[0], size // 2 * stride[1]
        i, j = np.mgrid[-pad_i : rows + pad_i, -pad_j : columns + pad_j]
        if wrap:
            i, j = np.where(j // columns % 2 == 1, rows - 1 - i, i), j % columns
        exists = ((i >= 0) & (i < rows) & (j >= 0) & (j < columns)).ravel()
        source = np.where(exists, (i * columns + j).ravel(), 0)
        exists &= area.ravel()[source] > 0
        inverse_area = np.divide(1, area.ravel()[source], out=np.zeros(i.size), where=exists)

        di, dj = np.indices((size, size)) - size // 2
        ring = np.maximum(abs(di), abs(dj)) > hole // 2
        offsets = (di * stride[0] * i.shape[1] + dj * stride[1])[ring]
        frame = np.arange(i.size).reshape(i.shape)
        centre = frame[pad_i : pad_i + rows, pad_j : pad_j + columns].copy()

        neighbours = _ring_sums(exists.astype(np.float64), centre, offsets)
        self.valid = (area > 0) & (neighbours >= MIN_NEIGHBOUR_SHARE * len(offsets))
        neighbours = (neighbours * self.valid).ravel()
        self._scale = np.divide(
            area.ravel(), neighbours, out=np.full(area.size, np.inf), where=neighbours > 0
        ).reshape(area.shape)
        self._stencil = _Stencil(
            offsets, source, inverse_area, centre.ravel(), area.ravel(), neighbours
        )

    def background(self, counts: np.ndarray) -> np.ndarray:
        """B for every pixel, NaN where it is not `valid`. It adds up over histograms."""
        stencil = self._stencil
        density = self._flat(counts)[stencil.source] * stencil.inverse_area
        sums = _ring_sums(density, stencil.centre.reshape(self.valid.shape), stencil.offsets)
        return np.where(self.valid, sums, np.nan) * self._scale

    def significance(self, counts: np.ndarray) -> np.ndarray:
        """Sigma for every pixel, NaN where it is not `valid`."""
        return _significance_map(self._stencil, self._flat(counts)).reshape(self.valid.shape)

    def peak(self, counts: np.ndarray) -> tuple[int, int, float, float]:
        """Row, column, sigma and B of the first most significant pixel. One must be `valid`."""
        background = self.background(counts).ravel()
        pixel, sigma = _peak(
            self._stencil, self._flat(counts), background.astype(np.float32), -np.inf
        )
        i, j = divmod(pixel, self.valid.shape[1])
        return i, j, sigma, float(background[pixel])

    def summed_peaks(
        self,
        counts: np.ndarray,
        backgrounds: np.ndarray,
        first: int,
        others: np.ndarray,
        floors: np.ndarray,
    ) -> np.ndarray:
        """Peak sigma of histogram `first` added to each of `others`, or its floor if no higher.

        `counts` (int32) and `backgrounds` (float32) are (histograms, pixels).
        """
        return _summed_peaks(self._stencil, counts, backgrounds, first, others, floors)

    def _flat(self, counts: np.ndarray) -> np.ndarray:
        if counts.shape != self.valid.shape:
            raise VmduckError(f"Expected counts of shape {self.valid.shape}, not {counts.shape}.")
        return np.ascontiguousarray(counts, dtype=np.int32).ravel()


@njit(cache=True, nogil=True)
def _ring_sums(padded: np.ndarray, centre: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    rows, columns = centre.shape
    sums = np.zeros((rows, columns))
    for i in range(rows):
        row = sums[i]
        for offset in offsets:
            shifted = padded[centre[i, 0] + offset :]
            for j in range(columns):
                row[j] += shifted[j]
    return sums


@njit(cache=True, nogil=True, error_model="numpy")
def _significance(stencil: _Stencil, counts: np.ndarray, pixel: int) -> float:
    n = stencil.neighbours[pixel]
    if n == 0:
        return np.nan
    centre = stencil.centre[pixel]
    total = squares = 0.0
    for offset in stencil.offsets:
        density = counts[stencil.source[centre + offset]] * stencil.inverse_area[centre + offset]
        total += density
        squares += density * density
    area = stencil.area[pixel]
    background = area * total / n
    variance = max(area * area * squares / n - background * background, 0.0)
    return (counts[pixel] - background) / np.sqrt(background + variance / n + 1)


@njit(cache=True, nogil=True)
def _significance_map(stencil: _Stencil, counts: np.ndarray) -> np.ndarray:
    sigma = np.empty(len(counts))
    for pixel in range(len(counts)):
        sigma[pixel] = _significance(stencil, counts, pixel)
    return sigma


@njit(cache=True, nogil=True, error_model="numpy")
def _peak(
    stencil: _Stencil, counts: np.ndarray, background: np.ndarray, floor: float
) -> tuple[int, float]:
    """The best pixel above `floor`, or (-1, floor).

    A positive sigma is at most (N - B) / sqrt(B + 1), so few pixels need their dB.
    """
    bound = np.empty(len(counts), dtype=np.float32)
    for pixel in range(len(counts)):
        scatter = background[pixel] + np.float32(1)
        excess = np.float32(counts[pixel]) - background[pixel] + np.float32(BOUND_SLACK) * scatter
        bound[pixel] = max(excess, np.float32(0)) / np.sqrt(scatter)
    best, best_sigma = -1, floor
    for pixel in range(len(counts)):
        if bound[pixel] >= best_sigma:
            sigma = _significance(stencil, counts, pixel)
            if sigma > best_sigma:
                best, best_sigma = pixel, sigma
    return best, best_sigma


@njit(cache=True, nogil=True)
def _summed_peaks(
    stencil: _Stencil,
    counts: np.ndarray,
    backgrounds: np.ndarray,
    first: int,
    others: np.ndarray,
    floors: np.ndarray,
) -> np.ndarray:
    sigma = np.empty(len(others))
    for k, other in enumerate(others):
        background = backgrounds[first] + backgrounds[other]
        sigma[k] = _peak(stencil, counts[first] + counts[other], background, floors[k])[1]
    return sigma
