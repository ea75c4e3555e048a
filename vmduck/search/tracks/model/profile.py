"""A stream's path, and its profile across it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from vmduck.search.tracks.model.curves import Curve, CurvePrior
from vmduck.search.tracks.model.kernels import gaussian
from vmduck.search.tracks.model.stars import ALONG, FramedStars

# A halo orbit leaves its great circle by about 1° in 10°. The short term allows for wiggles.
PATH_PRIOR = CurvePrior(ALONG, ((10.0, 32.0), (0.12, 6.0)))
WIDTH_LIMITS_DEG = (0.06, 2.0)
TYPICAL_WIDTH_DEG = 0.2  # a prior that is worth one star
_LN_WIDTH_PRIOR = CurvePrior(ALONG, ((0.3, 7.0),))
COCOON_SHARE, _COCOON_PRIOR_STARS, _MAX_COCOON_SHARE = 0.1, 15.0, 0.4  # a Beta prior, and a limit
_COCOON_RATIOS = (np.sqrt(3), 6.0)
# Stars beyond this many widths count for less, or a stream that crosses would steer the fit.
_TAPER = 1.7


@dataclass(frozen=True)
class Profile:
    """A member's distance from the great circle, given its place along it.

        p(φ₂ | φ₁) = (1 − f) N(φ₂; m, w²) + f N(φ₂; m, κ² w²)

    The path m(φ₁) is a Gaussian process. The second term is a cocoon, which takes in any spur.
    A search has too few members for it, and sets f = 0. With a cocoon, ln w(φ₁) is a Gaussian
    process too.
    """

    path: Curve  # [deg]
    width_deg: float  # square to the path
    cocoon_share: float = 0.0
    cocoon_ratio: float = 2.5
    ln_local_width: Curve = field(default_factory=_LN_WIDTH_PRIOR.curve)  # over `width_deg`

    @cached_property
    def stretch(self) -> np.ndarray:
        """(nodes,) a width in φ₂, over the width square to the path."""
        slope = np.gradient(self.path.mean, ALONG.step) / np.cos(np.radians(self.path.mean))
        return np.hypot(1, slope)

    @cached_property
    def widths(self) -> np.ndarray:
        """(nodes,) w [deg]."""
        return self.width_deg * np.exp(self.ln_local_width.mean) * self.stretch

    def residuals(self, stars: FramedStars) -> np.ndarray:
        return stars.phi2 - stars.at.of(self.path.mean)

    def components(self, stars: FramedStars, _: np.ndarray) -> np.ndarray:
        residual, variance = self.residuals(stars), stars.at.of(self.widths) ** 2
        core = gaussian(residual, variance)
        if not self.cocoon_share:
            return core[None]
        cocoon = gaussian(residual, self.cocoon_ratio**2 * variance)
        return np.array([(1 - self.cocoon_share) * core, self.cocoon_share * cocoon])

    def refit(self, stars: FramedStars, _: np.ndarray, weights: np.ndarray) -> Self:
        squares = (self.residuals(stars) / stars.at.of(self.widths)) ** 2
        taper = np.exp(-0.5 * squares / _TAPER**2)
        placed = weights[0] + weights[1:].sum(axis=0) / self.cocoon_ratio**2
        fitted = self.through(stars, placed * taper * np.sqrt(1 + _TAPER**-2))
        fitted = fitted._with_width(stars, weights[0] * taper)
        if not self.cocoon_share:
            return fitted
        ratio = np.sqrt((weights[1] @ squares + self.cocoon_ratio**2) / (weights[1].sum() + 1))
        ratio = float(np.clip(ratio, *_COCOON_RATIOS))
        outer = weights[1].sum() + COCOON_SHARE * _COCOON_PRIOR_STARS
        share = min(outer / (weights.sum() + _COCOON_PRIOR_STARS), _MAX_COCOON_SHARE)
        return replace(fitted, cocoon_share=float(share), cocoon_ratio=ratio)

    def through(self, stars: FramedStars, membership: np.ndarray) -> Self:
        """With only the path fitted again."""
        precision = membership / stars.at.of(self.widths) ** 2
        return replace(self, path=self.path.prior.fit(stars.at, stars.phi2, precision))

    def _with_width(self, stars: FramedStars, tapered: np.ndarray) -> Self:
        squares = self.residuals(stars) ** 2 + stars.at.of(self.path.variance)
        squares *= (1 + _TAPER**-2) / stars.at.of(self.widths) ** 2  # the taper narrows them
        total = self.width_deg**2 * tapered @ squares + TYPICAL_WIDTH_DEG**2
        width, local = np.sqrt(total / (tapered.sum() + 1)), self.ln_local_width
        if self.cocoon_share:  # one step of Fisher scoring
            step = np.minimum(squares * (self.width_deg / width) ** 2, 12) / 2 - 0.5
            local = local.prior.fit(stars.at, stars.at.of(local.mean) + step, 2 * tapered)
        width = float(np.clip(width, *WIDTH_LIMITS_DEG))
        return replace(self, width_deg=width, ln_local_width=local)
