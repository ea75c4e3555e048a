"""How many false candidates to expect, from the fits of a sky without streams."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

# Above this significance s, the count of noise fits falls as s ** (-1 / scale). A Gaussian tail
# fits the many weak ones as well, but predicts several times too few near the threshold.
_TAIL_FROM = 7.0
_PRIOR_FITS = 20  # the noise fits that a prior scale is worth


def poisson_limit(count: ArrayLike) -> np.ndarray:
    """The one-sided 95% upper limit on the mean of a Poisson count: 3.0 for none."""
    return gammaincinv(np.asarray(count) + 1, 0.95)


def rate_curve(real: ArrayLike, null: ArrayLike, rescale: float) -> dict[str, np.ndarray]:
    """The false-positive rate above each significance (section 4.3).

    `real` and `null` are the significances of two searches, and the first covered `rescale` times
    as many patches. Rates are NaN where it found nothing.
    """
    found = [np.sort(np.asarray(values, dtype=float)) for values in (real, null)]
    levels = np.unique(np.concatenate([[0], *found]))
    n_real, n_null = (len(v) - np.searchsorted(v, levels, side="right") for v in found)
    weight = rescale / np.where(n_real > 0, n_real, np.nan)
    limit = poisson_limit(n_null) * weight
    best = np.arange(len(levels)) == np.nan_to_num(limit, nan=np.inf).argmin()
    return {
        "significance": levels,
        "n_real": n_real,
        "n_null": n_null,
        "n_false": n_null * rescale,
        "rate": n_null * weight,
        "rate_limit": limit,
        "best": best & (n_real > 0),
    }


@dataclass(frozen=True)
class Noise:
    """The significances of the fits in `n_patches` patches without streams."""

    significances: np.ndarray
    n_patches: float
    prior_scale: float | None = None  # steadies the tail of a small sample
    tail_from: float = _TAIL_FROM  # the power law is fitted to those above it

    @property
    def scale(self) -> float:
        excess = np.log(self._tail() / self.tail_from)
        if self.prior_scale is None:
            return float(excess.mean())
        return float(excess.sum() + _PRIOR_FITS * self.prior_scale) / (len(excess) + _PRIOR_FITS)

    def per_patch(self, significance: ArrayLike) -> np.ndarray:
        """False fits at or above each significance: those seen, or the fitted tail if larger."""
        significance = np.asarray(significance, dtype=float)
        seen = len(self.significances) - np.searchsorted(np.sort(self.significances), significance)
        excess = np.log(np.maximum(significance / self.tail_from, 1))
        return np.maximum(seen, self._n_tail * np.exp(-excess / self.scale)) / self.n_patches

    def threshold(self, false_per_patch: float) -> float:
        """The significance above which no more false fits than this are expected."""
        allowed = false_per_patch * self.n_patches
        tail = self.tail_from * max(self._n_tail / allowed, 1) ** self.scale
        too_many = np.sort(self.significances)[::-1][int(allowed) :]
        return float(max([tail, *too_many[:1]]))

    @property
    def _n_tail(self) -> float:
        """An upper limit, so that a few lucky patches cannot lower the threshold."""
        return float(poisson_limit(len(self._tail())))

    def _tail(self) -> np.ndarray:
        return self.significances[self.significances > self.tail_from]
