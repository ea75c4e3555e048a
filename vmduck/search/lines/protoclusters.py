"""Greedy merging of a patch's regions of interest (Via Machinae 2.0, section 3.3)."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vmduck.errors import VmduckError
from vmduck.search.lines.hough import Line, LineFinder


@dataclass(frozen=True, eq=False)
class Protocluster:
    """ROIs from distinct search regions, in rising order, and the best line of all their stars."""

    rois: np.ndarray
    line: Line


def protocluster(
    roi_index: ArrayLike,
    region_of_roi: ArrayLike,
    phi: ArrayLike,
    lam: ArrayLike,
    pm: ArrayLike,
    finder: LineFinder,
    *,
    max_chi2: float,
) -> list[Protocluster]:
    """Partition the ROIs into protoclusters, most significant first.

    Two groups may merge if they share no search region, their proper motions agree to `max_chi2`
    and the line of their concatenated stars is more significant than either's own. The pair with
    the highest merged significance goes first; ties go to the lowest ROI indices.

    `roi_index`, `phi`, `lam` (n,) and `pm` (n, 2) have a row for each top star of each ROI.
    `region_of_roi` (n_rois,) holds any label of each ROI's search region.
    """
    roi, region = np.asarray(roi_index, dtype=np.intp), np.asarray(region_of_roi)
    phi, lam, pm = np.asarray(phi), np.asarray(lam), np.asarray(pm, dtype=np.float64)
    n = len(region)
    if n == 0 and len(roi) == 0:
        return []
    if not (roi.shape == phi.shape == lam.shape and pm.shape == (len(roi), 2)):
        raise VmduckError("Protoclustering needs an ROI, a position and a proper motion per star.")
    if not np.array_equal(np.unique(roi), np.arange(n)):
        raise VmduckError(
            f"Protoclustering needs stars in each of ROIs 0 to {n - 1}, and no others."
        )

    groups = _Groups(roi, region, phi, lam, pm, finder)
    heap: list[tuple[float, int, int, int, int]] = []

    def offer(a: int, candidates: np.ndarray) -> None:
        for b, sigma in groups.mergeable(a, candidates, max_chi2):
            low, high = min(a, b), max(a, b)
            sizes = len(groups.rois[low]), len(groups.rois[high])
            heapq.heappush(heap, (-sigma, low, high, *sizes))

    for a in range(n):
        offer(a, np.arange(a + 1, n))
    while heap:
        negative_sigma, a, b, size_a, size_b = heapq.heappop(heap)
        # A group that has merged since the offer has another size.
        if (len(groups.rois[a]), len(groups.rois[b])) == (size_a, size_b):
            groups.merge(a, b, -negative_sigma)
            offer(a, np.flatnonzero(groups.stars))

    found = [
        Protocluster(np.sort(rois), finder.best(counts.reshape(finder.area.shape)))
        for rois, counts in zip(groups.rois, groups.counts, strict=True)
        if rois
    ]
    return sorted(found, key=lambda group: -group.line.sigma)


class _Groups:
    """What adds up when ROIs are concatenated. A group lives in the row of its lowest ROI."""

    def __init__(
        self,
        roi: np.ndarray,
        region: np.ndarray,
        phi: np.ndarray,
        lam: np.ndarray,
        pm: np.ndarray,
        finder: LineFinder,
    ) -> None:
        n = len(region)
        self.annulus = finder.annulus
        self.rois = [[k] for k in range(n)]
        self.regions = region[:, None] == np.unique(region)
        self.stars = np.bincount(roi)
        self.pm_mean, self.pm_variance = np.empty((n, 2)), np.empty((n, 2))
        self.sigma = np.empty(n)
        self.counts = np.empty((n, finder.area.size), dtype=np.int32)
        self.backgrounds = np.empty((n, finder.area.size), dtype=np.float32)
        by_roi = np.split(np.argsort(roi, kind="stable"), np.cumsum(self.stars)[:-1])
        for k, rows in enumerate(by_roi):
            counts = finder.counts(phi[rows], lam[rows])
            self.counts[k] = counts.ravel()
            self.backgrounds[k] = self.annulus.background(counts).ravel()
            self.sigma[k] = finder.best(counts).sigma
            self.pm_mean[k], self.pm_variance[k] = pm[rows].mean(axis=0), pm[rows].var(axis=0)

    def mergeable(self, a: int, others: np.ndarray, max_chi2: float) -> list[tuple[int, float]]:
        """Those of `others` that may merge with `a`, each with the merged significance."""
        variance = np.maximum(self.pm_variance[others] + self.pm_variance[a], 1e-30)
        terms = (self.pm_mean[others] - self.pm_mean[a]) ** 2 / variance
        others = others[terms[:, 0] + terms[:, 1] < max_chi2]
        others = others[~(self.regions[others] & self.regions[a]).any(axis=1)]
        floors = np.maximum(self.sigma[others], self.sigma[a])
        sigma = self.annulus.summed_peaks(self.counts, self.backgrounds, a, others, floors)
        grows = sigma > floors
        return list(zip(others[grows].tolist(), sigma[grows].tolist(), strict=True))

    def merge(self, a: int, b: int, sigma: float) -> None:
        """Move group `b` into group `a`."""
        share = self.stars[b] / (self.stars[a] + self.stars[b])
        shift = self.pm_mean[b] - self.pm_mean[a]
        self.pm_mean[a] += share * shift
        self.pm_variance[a] += share * (
            self.pm_variance[b] - self.pm_variance[a] + (1 - share) * shift**2
        )
        for additive in (self.stars, self.counts, self.backgrounds):
            additive[a] += additive[b]
        self.regions[a] |= self.regions[b]
        self.sigma[a] = sigma
        self.rois[a] += self.rois[b]
        self.rois[b], self.stars[b] = [], 0
