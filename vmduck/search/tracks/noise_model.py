"""How far noise reaches depends on a fit's crowding, dust, width, speed and dispersion.

Noise fits exceed `_PIVOT` by an amount that follows a Weibull distribution, whose scale is
exp(covariates @ slopes). Dividing by that scale puts all fits on one level, where they are counted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from vmduck.search.tracks.false_alarms import Noise

_PIVOT = 6.0
_SLOPE_PRIOR = 0.05
_FEWEST = 100  # noise fits to learn slopes from
# Stars in a deg², E(B-V), width in deg, speed in mas/yr, and the dispersion over the speed
# plus 3 mas/yr. A fit beyond the range that the built-in skies cover counts as at its end.
_USUAL = np.array([1400, 0.03, 0.3, 6, 0.025])
_LEAST, _MOST = np.array([[900, 0, 0.1, 1, 0.025], [2e4, 0.4, 2.0, 40, 0.05]])
_CLEAR = np.array([0, 0.05, 0, 0, 0])  # E(B-V) that makes no difference
_SPAN = np.array(
    [1, 1, 1, 1, 3]
)  # dispersion has a short range, and hot fits take up the field's halo
N_CONDITIONS = len(_USUAL)


def covariates(conditions: ArrayLike) -> np.ndarray:
    """(n, 5) of order one: crowding, E(B-V), width, speed and dispersion. NaN counts as usual."""
    given = np.clip(np.reshape(np.asarray(conditions, float), (-1, N_CONDITIONS)), _LEAST, _MOST)
    return np.nan_to_num(np.log((given + _CLEAR) / (_USUAL + _CLEAR))) * _SPAN


@dataclass(frozen=True)
class NoiseModel:
    """`usual` is the noise of fits in usual conditions, in patches that do not overlap."""

    usual: Noise
    slopes: np.ndarray

    @classmethod
    def fitted(
        cls,
        significances: ArrayLike,
        conditions: ArrayLike,
        n_discs: float,
        prior: "NoiseModel | None" = None,
    ) -> "NoiseModel":
        """From the fits in a sky without streams, as large as `n_discs` fiducial discs."""
        found, own = np.asarray(significances, float), covariates(conditions)
        slopes = _slopes(found, own, prior.slopes if prior else np.zeros(N_CONDITIONS))
        levels = _stretched(found, -own @ slopes)
        return cls(Noise(levels, n_discs, prior.usual.scale if prior else None), slopes)

    def per_disc(self, significance: ArrayLike, conditions: ArrayLike) -> np.ndarray:
        """False fits that stand out as far from the noise of their own conditions."""
        return self.usual.per_patch(_stretched(significance, -covariates(conditions) @ self.slopes))

    def thresholds(self, false_per_disc: float, conditions: ArrayLike) -> np.ndarray:
        return _stretched(
            self.usual.threshold(false_per_disc), covariates(conditions) @ self.slopes
        )


def _stretched(significance: ArrayLike, log_scale: np.ndarray) -> np.ndarray:
    excess = np.asarray(significance, float) - _PIVOT
    return _PIVOT + excess * np.exp(log_scale * (excess > 0))


def _slopes(significances: np.ndarray, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The most probable, given that no fit below the weakest would have been kept."""
    used = significances > _PIVOT
    if used.sum() < _FEWEST:
        return prior
    excess, own = significances[used] - _PIVOT, own[used]

    def cost(values: np.ndarray) -> float:
        shape, slopes = np.exp(values[0]), values[2:]
        scale = np.exp(values[1] + own @ slopes)
        reached, least = (excess / scale) ** shape, (excess.min() / scale) ** shape
        log_likelihood = (np.log(shape * reached) - reached + least).sum()
        return 0.5 * np.square((slopes - prior) / _SLOPE_PRIOR).sum() - log_likelihood

    return minimize(cost, np.r_[0.4, -0.3, prior], method="L-BFGS-B").x[2:]
