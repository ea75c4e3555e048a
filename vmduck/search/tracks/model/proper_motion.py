"""A stream's proper motion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vmduck.search.tracks.model.curves import Curve, CurvePrior
from vmduck.search.tracks.model.stars import ALONG, FramedStars

SOLAR_MASYR = 3.0  # added to a speed to give its scale, as the Sun's motion counts even at rest
# In units of that scale. Along a halo orbit, the motion changes by about a fifth in 10°.
_MEAN_PRIOR = ((0.8, 42.0), (0.012, 9.0))
TYPICAL_DISPERSION = 0.02  # 4 km/s in 200; a prior that is worth three well-measured stars
MAX_DISPERSION = 0.05  # a hotter fit takes up the field's own halo
UNKNOWN_ERROR_MASYR = 1.5  # of further dispersion, where a catalogue has no errors
_ERROR_PRIOR_STARS = 20  # whose errors are as stated


@dataclass(frozen=True)
class ProperMotion:
    """A member's proper motion, given its place along the stream.

        p(μ | φ₁) = N(μ; m(φ₁), s C + diag(σ²))

    m is a Gaussian process, C the star's error covariance, and σ the stream's dispersion.
    A search has too few members to fit more: it has one σ for both axes, and s = 1.
    """

    mean: tuple[Curve, Curve]  # along φ₁ and φ₂ [mas/yr]
    dispersion_masyr: tuple[float, float]
    error_scale: float = 1.0  # s
    detailed: bool = False  # whether s and each σ are fitted

    @classmethod
    def unknown(cls, speed_masyr: float, dispersion_masyr: float | None = None) -> Self:
        scale = speed_masyr + SOLAR_MASYR
        curve = CurvePrior(ALONG, _MEAN_PRIOR, scale=scale).curve()
        dispersion = TYPICAL_DISPERSION * scale if dispersion_masyr is None else dispersion_masyr
        return cls((curve, curve), (dispersion, dispersion))

    @property
    def scale_masyr(self) -> float:
        return self.mean[0].prior.scale

    def residuals(self, stars: FramedStars) -> tuple[np.ndarray, np.ndarray]:
        along, across = (stars.at.of(curve.mean) for curve in self.mean)
        return stars.pm1 - along, stars.pm2 - across

    def variances(self, stars: FramedStars) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.error_scale * stars.variance1 + self.dispersion_masyr[0] ** 2,
            self.error_scale * stars.variance2 + self.dispersion_masyr[1] ** 2,
        )

    def chi2(self, stars: FramedStars, further_variance: ArrayLike = 0.0) -> np.ndarray:
        """Without the errors' correlation, for quick cuts."""
        variances = np.add(self.variances(stars), further_variance)
        return (np.square(self.residuals(stars)) / variances).sum(axis=0)

    def components(self, stars: FramedStars, _: np.ndarray) -> np.ndarray:
        (x, y), (xx, yy) = self.residuals(stars), self.variances(stars)
        xy = self.error_scale * stars.covariance12
        determinant = xx * yy - xy * xy
        chi2 = (x * x * yy + y * y * xx - 2 * x * y * xy) / determinant
        return np.exp(-0.5 * np.minimum(chi2, 200.0))[None] / (2 * np.pi * np.sqrt(determinant))

    def refit(self, stars: FramedStars, _: np.ndarray, weights: np.ndarray) -> Self:
        return self.through(stars, weights[0])._with_dispersion(stars, weights[0])

    def through(self, stars: FramedStars, membership: np.ndarray) -> Self:
        """With only the mean fitted again."""
        each = zip(self.mean, (stars.pm1, stars.pm2), self.variances(stars), strict=True)
        along, across = (old.prior.fit(stars.at, pm, membership / var) for old, pm, var in each)
        return replace(self, mean=(along, across))

    def _with_dispersion(self, stars: FramedStars, p: np.ndarray) -> Self:
        """One step of Fisher scoring."""
        errors2, variance = np.array([stars.variance1, stars.variance2]), self.variances(stars)
        now, squares = np.square(self.dispersion_masyr)[:, None], np.square(self.residuals(stars))
        typical, weight = TYPICAL_DISPERSION * self.scale_masyr, p * (now / variance) ** 2
        sums, totals = (weight * (squares - self.error_scale * errors2)).sum(1), weight.sum(1)
        scale, least = self.error_scale, typical / 3
        if self.detailed:
            weight, least = 0.5 * p * errors2 / np.square(variance), typical / 6
            seen, stated = (weight * (squares - now)).sum(), (weight * errors2).sum()
            scale = float(
                np.clip((seen + _ERROR_PRIOR_STARS) / (stated + _ERROR_PRIOR_STARS), 0.2, 3)
            )
        else:
            sums, totals = np.full(2, sums.mean()), np.full(2, totals.mean())
        most = MAX_DISPERSION * self.scale_masyr + (0.0 if errors2.any() else UNKNOWN_ERROR_MASYR)
        along, across = np.sqrt(np.clip((sums + 3 * typical**2) / (totals + 3), least**2, most**2))
        return replace(self, dispersion_masyr=(along, across), error_scale=scale)
