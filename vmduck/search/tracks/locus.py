"""A stream's density in magnitude, colour and parallax, learned from its members.

The colour follows a smooth free curve in G. The priors say only that faint stars are the more
numerous, and that the curve does not zigzag.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit
from scipy.special import ndtr

from vmduck.search.tracks.field import COLOUR, PARALLAX, PARALLAX_VARIANCE, G, Visibility

_STEP, _KNOTS = 0.5, 16  # mag; knots run from the faint limit to 7.5 mag brighter
_COUNT_SLOPE = 0.75  # prior: ln(counts) for each magnitude
_COUNT_PRIOR = 25.0  # the stars that this prior is worth
_COLOUR, _COLOUR_SPREAD = 0.7, 0.3  # prior on the curve, mag
_SLOPE, _BEND = 0.07, 0.04  # prior on its first and second differences, mag
_SCATTER, _SCATTER_PRIOR = 0.022, 8.0  # of bright stars about it, mag; the stars that is worth
_OFF_CURVE = 0.08  # share of members with any colour: binaries, horizontal branch, bad photometry
_PARALLAX, _PARALLAX_SPREAD = 0.1, 0.2  # prior, mas
_PARALLAX_DEPTH = 0.04  # mas: depth of the stream, and Gaia's systematic errors
_ROOT_2PI = np.sqrt(2 * np.pi)

_WIDTHS = _STEP * np.r_[0.5, np.ones(_KNOTS - 2), 0.5]
_PRIOR_COUNTS = np.exp(-_COUNT_SLOPE * _STEP * np.arange(_KNOTS))
_PRIOR_COUNTS /= _PRIOR_COUNTS @ _WIDTHS
_CURVE_PRECISION = sum(
    rows.T @ rows
    for order, size in enumerate((_COLOUR_SPREAD, _SLOPE, _BEND))
    for rows in [np.diff(np.eye(_KNOTS), order, axis=0) / size]
)


@dataclass(frozen=True)
class Locus:
    counts: np.ndarray  # (knots,) density in G
    curve: np.ndarray  # (knots,) colour
    doubt: np.ndarray  # (knots,) variance of that colour
    scatter: float
    parallax: float
    parallax_doubt: float
    penalty: float = 0.0  # minus the ln prior

    @classmethod
    def unknown(cls) -> "Locus":
        flat = np.ones(_KNOTS)
        return cls(_PRIOR_COUNTS, _COLOUR * flat, 0.12**2 * flat, _SCATTER, _PARALLAX, 0.1**2)

    def density(self, stars: np.ndarray, selection: Visibility) -> tuple[np.ndarray, np.ndarray]:
        """The density at each star, and the chance that it lies on the curve if a member."""
        blue, red = selection.colours
        spread = np.sqrt(self.scatter**2 * _noise(selection.max_g) + self.doubt)
        inside = ndtr((red - self.curve) / spread) - ndtr((blue - self.curve) / spread)
        height = (1 - _OFF_CURVE) / (_ROOT_2PI * spread * np.maximum(inside, 0.2))
        knots = np.array([self.counts, self.curve, spread, height])
        depth = _PARALLAX_DEPTH**2 + self.parallax_doubt
        off_curve = _OFF_CURVE / (red - blue)
        return _density(stars, selection.max_g, knots, off_curve, self.parallax, depth)

    def refitted(
        self, stars: np.ndarray, selection: Visibility, p: np.ndarray, on_curve: np.ndarray
    ) -> "Locus":
        """The maximisation step, given each star's probability `p` of membership."""
        at_knots, normal, moment, sums = _sums(
            stars, selection.max_g, _noise(selection.max_g), p, on_curve
        )
        n_on_curve, squares, parallax_weight, parallax_sum = sums
        counts = at_knots / _WIDTHS + _COUNT_PRIOR * _PRIOR_COUNTS
        counts /= counts @ _WIDTHS

        covariance = np.linalg.inv(normal / self.scatter**2 + _CURVE_PRECISION)
        shift = covariance @ moment / self.scatter**2
        misses = squares - 2 * shift @ moment + shift @ normal @ shift + np.vdot(normal, covariance)
        scatter2 = (misses + _SCATTER_PRIOR * _SCATTER**2) / (n_on_curve + _SCATTER_PRIOR)

        parallax_doubt = 1 / (parallax_weight + _PARALLAX_SPREAD**-2)
        parallax = (parallax_sum + _PARALLAX / _PARALLAX_SPREAD**2) * parallax_doubt
        return Locus(
            counts=counts,
            curve=_COLOUR + shift,
            doubt=covariance.diagonal(),
            scatter=np.sqrt(scatter2),
            parallax=max(parallax, -0.05),  # Gaia's zero point is slightly negative
            parallax_doubt=parallax_doubt,
            penalty=_COUNT_PRIOR * (_PRIOR_COUNTS * _WIDTHS) @ np.log(_PRIOR_COUNTS / counts)
            + 0.5 * shift @ _CURVE_PRECISION @ shift,
        )


@cache
def _noise(max_g: float) -> np.ndarray:
    """(knots,) colour variance, relative to a bright star's. Gaia's errors win near G = 19."""
    return 1 + 10 ** (0.7 * (min(max_g, 21.0) - _STEP * np.arange(_KNOTS) - 18.8))


@njit(cache=True, nogil=True)
def _knot(g: float, max_g: float) -> tuple[int, float]:
    """The knot on a star's faint side, and its share of the next. Without G, all share one."""
    place = 1.0 if np.isnan(g) else min(max((max_g - g) / _STEP, 0.0), _KNOTS - 1.000001)
    return int(place), place - int(place)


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
            miss = stars[i, COLOUR] - a * knots[1, k] - b * knots[1, k + 1]
            miss /= a * knots[2, k] + b * knots[2, k + 1]
            peak = (a * knots[3, k] + b * knots[3, k + 1]) * np.exp(-0.5 * miss * miss)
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
            shift = stars[i, COLOUR] - _COLOUR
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
