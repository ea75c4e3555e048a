"""A stream's parallax."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vmduck.search.tracks.model.kernels import gaussian
from vmduck.search.tracks.model.stars import FramedStars, Stars

PRIOR_MAS, PRIOR_SIGMA_MAS = 0.1, 0.2
LEAST_MAS = -0.05
ZERO_POINT_MAS, _SYSTEMATIC_MAS = -0.02, 0.025  # Lindegren et al. 2018 and 2021
_DEPTH = 0.05  # of the stream, over its distance
_SHARES, _INFLATION = np.array([[0.97], [0.03]]), np.array([[1.0], [9.0]])


@dataclass(frozen=True)
class Parallax:
    """A member's parallax, given the distance offset δ at its place.

        p(ϖ | δ) = 0.97 N(ϖ; m, V) + 0.03 N(ϖ; m, 9 V),   m = z + (ϖ₀ − z) 10^(−δ / 5)

    z is Gaia's zero point. V adds the star's error, Gaia's systematics, the stream's depth and the
    error of ϖ₀.
    """

    central_mas: float = PRIOR_MAS  # ϖ₀
    variance: float = 0.1**2  # of that
    prior_mas: tuple[float, float] = (PRIOR_MAS, PRIOR_SIGMA_MAS)  # its mean and sigma

    @classmethod
    def unknown(cls, mean_mas: float, sigma_mas: float) -> Self:
        return cls(mean_mas, sigma_mas**2, (mean_mas, sigma_mas))

    @property
    def penalty(self) -> float:
        return 0.5 * ((self.central_mas - self.prior_mas[0]) / self.prior_mas[1]) ** 2

    @property
    def against_prior(self) -> tuple[float, float]:
        """The gradient of ln L in the prior's mean, and its Fisher information."""
        mean, sigma = self.prior_mas
        return (self.central_mas - mean) / sigma**2, (sigma**2 - self.variance) / sigma**4

    def about(self, mean_mas: float) -> Self:
        """The posterior for the same data, and a prior with this mean."""
        mean, sigma = self.prior_mas
        central = self.central_mas + (mean_mas - mean) * self.variance / sigma**2
        return replace(self, central_mas=central, prior_mas=(mean_mas, sigma))

    def at(self, offset: ArrayLike) -> np.ndarray:
        return self._true_mas * (10 ** (-0.2 * np.asarray(offset)) - 1) + self.central_mas

    def components(self, stars: Stars, offset: np.ndarray) -> np.ndarray:
        variance = _INFLATION * (self._variances(stars) + self.variance)
        density = gaussian(stars.parallax - self.at(offset), variance)
        return _SHARES * np.where(np.isnan(density), 1.0, density)

    def refit(self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray) -> Self:
        (residual, precision), scale = self._misfit(stars, offset, weights), 10 ** (-0.2 * offset)
        mean, sigma = self.prior_mas
        variance = 1 / (precision @ scale**2 + sigma**-2)
        pull = precision @ (residual * scale) + (mean - self.central_mas) / sigma**2
        central = float(max(self.central_mas + variance * pull, LEAST_MAS))
        return replace(self, central_mas=central, variance=variance)

    def distance_pull(
        self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(2, n) each star's gradient of ln L in δ, and its Fisher information."""
        residual, precision = self._misfit(stars, offset, weights)
        slope = -0.2 * np.log(10) * self._true_mas * 10 ** (-0.2 * offset)
        return precision * slope * np.array([residual, slope])

    @property
    def _true_mas(self) -> float:
        return max(self.central_mas - ZERO_POINT_MAS, 0)

    def _variances(self, stars: Stars) -> np.ndarray:
        return stars.parallax_variance + _SYSTEMATIC_MAS**2 + (_DEPTH * self.central_mas) ** 2

    def _misfit(self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(2, n) residuals and their precisions, both 0 for a star without a parallax."""
        residual = stars.parallax - self.at(offset)
        precision = (weights / _INFLATION).sum(axis=0) / self._variances(stars)
        return np.where(np.isnan(residual + precision), 0.0, [residual, precision])
