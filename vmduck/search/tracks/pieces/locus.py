"""A stream's density in magnitude, colour and parallax, learned from its members.

The colour follows a smooth free curve in G. The priors say only that faint stars are the more
numerous, and that the curve does not zigzag.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from numba import njit
from scipy.special import ndtr

from vmduck.search.tracks.model.parallax import LEAST_MAS, PRIOR_MAS, PRIOR_SIGMA_MAS
from vmduck.search.tracks.model.photometry import (
    COUNT_PRIOR_STARS,
    COUNT_SLOPE,
    CURVE_PRIOR,
    SCATTER_MAG,
    SCATTER_PRIOR_STARS,
    colour_noise,
)
from vmduck.search.tracks.pieces.field import (
    COLOUR,
    PARALLAX,
    PARALLAX_VARIANCE,
    REST_DENSITY,
    G,
    Visibility,
)

_STEP, _KNOTS = 0.5, 16  # mag; knots run from the faint limit to 7.5 mag brighter
_MEAN_COLOUR = CURVE_PRIOR.mean
_OFF_CURVE = 0.08  # share of members with any colour: binaries, horizontal branch, bad photometry
_PARALLAX_DEPTH = 0.035  # mas: depth of the stream, and Gaia's systematic errors
_COMMON = 30.0  # of REST_DENSITY: such a star off the curve has odds under a hundredth
_ROOT_2PI = np.sqrt(2 * np.pi)

_WIDTHS = _STEP * np.r_[0.5, np.ones(_KNOTS - 2), 0.5]
_PRIOR_COUNTS = np.exp(-COUNT_SLOPE * _STEP * np.arange(_KNOTS))
_PRIOR_COUNTS /= _PRIOR_COUNTS @ _WIDTHS
_GAPS = _STEP * np.subtract.outer(np.arange(_KNOTS), np.arange(_KNOTS))
_CURVE_PRECISION = np.linalg.inv(
    sum(size**2 * np.exp(-0.5 * (_GAPS / length) ** 2) for size, length in CURVE_PRIOR.terms)
    + 0.004**2 * np.eye(_KNOTS)
)


class Start(IntEnum):
    """Loose first guesses. They only start a fit, and add nothing to its evidence."""

    FARTHEST = 0  # redder when brighter
    FAR = 1
    MIDDLE = 2  # mostly of one colour
    NEAR = 3  # redder when fainter
    NEAREST = 4


# At G = 14, 17.5 and 20, the colour and its spread. Then the parallax and its spread.
_STARTS = {
    Start.FARTHEST: ((1.55, 1.07, 0.88), (0.15, 0.08, 0.06), 0.01, 0.01),
    Start.FAR: ((1.25, 0.92, 0.68), (0.12, 0.06, 0.08), 0.04, 0.02),
    Start.MIDDLE: ((1.05, 0.75, 0.67), (0.15, 0.11, 0.07), 0.1, 0.04),
    Start.NEAR: ((0.9, 0.64, 0.98), (0.15, 0.07, 0.14), 0.24, 0.07),
    Start.NEAREST: ((0.7, 0.85, 1.45), (0.15, 0.13, 0.2), 0.5, 0.16),
}


@dataclass(frozen=True)
class Locus:
    counts: np.ndarray  # (knots,) density in G
    curve: np.ndarray  # (knots,) colour
    colour_variance: np.ndarray  # (knots,) variance of that colour
    scatter: float
    parallax: float
    parallax_variance: float
    penalty: float = 0.0  # minus the ln prior

    def density(self, stars: np.ndarray, selection: Visibility) -> tuple[np.ndarray, np.ndarray]:
        """The density at each star, and the chance that it lies on the curve if a member."""
        blue, red = selection.colours
        spread = np.sqrt(self.scatter**2 * _noise(selection.max_g) + self.colour_variance)
        inside = ndtr((red - self.curve) / spread) - ndtr((blue - self.curve) / spread)
        height = (1 - _OFF_CURVE) / (_ROOT_2PI * spread * np.maximum(inside, 0.2))
        knots = np.array([self.counts, self.curve, spread, height])
        depth = _PARALLAX_DEPTH**2 + self.parallax_variance
        off_curve = _OFF_CURVE / (red - blue)
        return _density(stars, selection.max_g, knots, off_curve, self.parallax, depth)

    def plausible(self, field: np.ndarray, rows: np.ndarray, selection: Visibility) -> np.ndarray:
        """The rows, without those that miss in parallax, or are common and far off the curve.

        The choice does not depend on proper motion, so it leaves the test of significance fair.
        """
        spread = np.sqrt(self.scatter**2 * _noise(selection.max_g) + self.colour_variance)
        depth = _PARALLAX_DEPTH**2 + self.parallax_variance
        return _plausible(field, rows, selection.max_g, self.curve, spread, self.parallax, depth)

    def refitted(
        self, stars: np.ndarray, selection: Visibility, p: np.ndarray, on_curve: np.ndarray
    ) -> "Locus":
        """The maximisation step, given each star's probability `p` of membership."""
        at_knots, normal, moment, sums = _sums(
            stars, selection.max_g, _noise(selection.max_g), p, on_curve
        )
        n_on_curve, squares, parallax_weight, parallax_sum = sums
        counts = at_knots / _WIDTHS + COUNT_PRIOR_STARS * _PRIOR_COUNTS
        counts /= counts @ _WIDTHS

        covariance = np.linalg.inv(normal / self.scatter**2 + _CURVE_PRECISION)
        shift = covariance @ moment / self.scatter**2
        residuals = (
            squares - 2 * shift @ moment + shift @ normal @ shift + np.vdot(normal, covariance)
        )
        scatter2 = (residuals + SCATTER_PRIOR_STARS * SCATTER_MAG**2) / (
            n_on_curve + SCATTER_PRIOR_STARS
        )

        parallax_variance = 1 / (parallax_weight + PRIOR_SIGMA_MAS**-2)
        parallax = (parallax_sum + PRIOR_MAS / PRIOR_SIGMA_MAS**2) * parallax_variance
        return Locus(
            counts=counts,
            curve=_MEAN_COLOUR + shift,
            colour_variance=covariance.diagonal(),
            scatter=np.sqrt(scatter2),
            parallax=max(parallax, LEAST_MAS),
            parallax_variance=parallax_variance,
            penalty=COUNT_PRIOR_STARS * (_PRIOR_COUNTS * _WIDTHS) @ np.log(_PRIOR_COUNTS / counts)
            + 0.5 * shift @ _CURVE_PRECISION @ shift,
        )


@cache
def first_locus(start: Start, max_g: float) -> Locus:
    colours, spreads, parallax, error = _STARTS[start]
    g = max_g - _STEP * np.arange(_KNOTS)
    curve, spread = (np.interp(g, (14, 17.5, 20), values) for values in (colours, spreads))
    return Locus(_PRIOR_COUNTS, curve, spread**2, SCATTER_MAG, parallax, error**2)


@cache
def _noise(max_g: float) -> np.ndarray:
    """(knots,) colour variance, relative to a bright star's."""
    return 1 + colour_noise(min(max_g, 21.0) - _STEP * np.arange(_KNOTS))


@njit(cache=True, nogil=True)
def _knot(g: float, max_g: float) -> tuple[int, float]:
    """The knot on a star's faint side, and its share of the next. Without G, all share one."""
    place = 1.0 if np.isnan(g) else min(max((max_g - g) / _STEP, 0.0), _KNOTS - 1.000001)
    return int(place), place - int(place)


@njit(cache=True, nogil=True)
def _plausible(
    field: np.ndarray,
    rows: np.ndarray,
    max_g: float,
    curve: np.ndarray,
    spread: np.ndarray,
    parallax: float,
    depth: float,
) -> np.ndarray:
    kept, n = np.empty_like(rows), 0
    for i in rows:
        k = _knot(field[i, G], max_g)[0]
        off = abs(field[i, COLOUR] - curve[k]) > 3.5 * spread[k] + 0.04
        far = (field[i, PARALLAX] - parallax) ** 2 > 10 * (field[i, PARALLAX_VARIANCE] + depth)
        kept[n] = i
        n += not (far or (off and field[i, REST_DENSITY] > _COMMON))
    return kept[:n]


@njit(cache=True, nogil=True)
def _density(
    stars: np.ndarray, max_g: float, knots: np.ndarray, off: float, parallax: float, depth: float
) -> tuple[np.ndarray, np.ndarray]:
    density, on_curve = np.ones(len(stars)), np.full(len(stars), 1 - _OFF_CURVE)
    for i in range(len(stars)):
        k, b = _knot(stars[i, G], max_g)
        a = 1 - b
        if not np.isnan(stars[i, G]):
            density[i] = a * knots[0, k] + b * knots[0, k + 1]
        if not np.isnan(stars[i, COLOUR]):
            residual = stars[i, COLOUR] - a * knots[1, k] - b * knots[1, k + 1]
            residual /= a * knots[2, k] + b * knots[2, k + 1]
            peak = (a * knots[3, k] + b * knots[3, k + 1]) * np.exp(-0.5 * residual * residual)
            density[i] *= peak + off
            on_curve[i] = peak / (peak + off)
        if not np.isnan(stars[i, PARALLAX]):
            variance = stars[i, PARALLAX_VARIANCE] + depth
            chi2 = (stars[i, PARALLAX] - parallax) ** 2 / variance
            density[i] *= np.exp(-0.5 * chi2) / (_ROOT_2PI * np.sqrt(variance))
    return density, on_curve


@njit(cache=True, nogil=True)
def _sums(
    stars: np.ndarray, max_g: float, noise: np.ndarray, p: np.ndarray, on_curve: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[float, float, float, float]]:
    """Members at each knot, the curve's normal equations, and four totals."""
    members, normal, moment = np.zeros(_KNOTS), np.zeros((_KNOTS, _KNOTS)), np.zeros(_KNOTS)
    n_on_curve = squares = parallax_weight = parallax_sum = 0.0
    for i in range(len(stars)):
        k, b = _knot(stars[i, G], max_g)
        a = 1 - b
        if not np.isnan(stars[i, G]):
            members[k] += a * p[i]
            members[k + 1] += b * p[i]
        if not np.isnan(stars[i, COLOUR]):
            shift = stars[i, COLOUR] - _MEAN_COLOUR
            weight = p[i] * on_curve[i] / (a * noise[k] + b * noise[k + 1])
            normal[k, k] += weight * a * a
            normal[k, k + 1] += weight * a * b
            normal[k + 1, k] += weight * a * b
            normal[k + 1, k + 1] += weight * b * b
            moment[k] += weight * a * shift
            moment[k + 1] += weight * b * shift
            squares += weight * shift * shift
            n_on_curve += p[i] * on_curve[i]
        if not np.isnan(stars[i, PARALLAX]):
            weight = p[i] / (stars[i, PARALLAX_VARIANCE] + _PARALLAX_DEPTH**2)
            parallax_weight += weight
            parallax_sum += weight * stars[i, PARALLAX]
    return members, normal, moment, (n_on_curve, squares, parallax_weight, parallax_sum)
