"""The test of a fit, and the comparison of one stream with two.

Dust and Gaia's scanning law put real lines and holes into the star counts, and into the stars'
magnitudes and colours. So the test takes those as given, and asks only whether the stars that the
track favours share its *proper motion* more often than the background's do:

    ln L = max over a of  Σ ln(1 + a o r) − ln(1 + a o)

Here o is a star's odds of membership before its proper motion is looked at, and r is the ratio of
the track's proper-motion density to the background's.
"""

import numpy as np
from numba import njit
from scipy.optimize import brentq

from vmduck.search.tracks.model.alignment import ln_alignment
from vmduck.search.tracks.model.curves import Places
from vmduck.search.tracks.model.stars import FramedStars
from vmduck.search.tracks.model.stream import Stream

CORE = 3.5  # widths, beyond which a star adds nothing
# The `cost` of a typical chance fit. It only sets the zero of the score.
_USUAL_COST, _GUIDED_ZERO = 22.0, 4.0
# The background is wrong by about this share of itself, alike over this length.
_BACKGROUND_ERROR, _ALIKE_DEG = 0.03, 20.0
# A stream is not quite the model, so two fits to it gain this share of the weaker's score.
_MISFIT = 0.3


def score(stream: Stream, stars: FramedStars) -> float:
    """The square of the significance: twice ln L, with the priors and the Occam factor."""
    gain = evidence(stream, stars, stream.density > 0)
    gain += _GUIDED_ZERO if stream.guide else ln_alignment(stream)  # an orbit is aligned already
    return 2 * (gain - stream.cost + _USUAL_COST - stream.population_penalty)


def are_two(apart: tuple[float, float], together: float, floor: float) -> bool:
    """Whether two fits with these scores are better than one. A further stream costs `floor`."""
    return max(apart) + max((1 - _MISFIT) * min(apart) - floor, 0) >= together


def evidence(stream: Stream, stars: FramedStars, bins: np.ndarray) -> float:
    """ln L, from the stars in a mask of the bins.

    Among many field stars a slight excess is significant, but may be an error of the background.
    With S members over B such stars, 2 ln L is about S² / B. An error ε adds (ε B)² to B.
    """

    def weighed(block: FramedStars) -> list[np.ndarray]:
        terms = stream.terms(block)
        return [stream.density[block.bin] * terms.prior_odds, terms.pm_ratio]

    bins = bins & (stream.density > 0)
    odds, ratio = stars.in_blocks(weighed, core_rows(stream, stars, bins))
    odds *= best_amplitude(odds, ratio)
    if (gain := ln_likelihood(odds, ratio)) <= 0:
        return gain
    beneath = (odds * ratio / (1 + odds * ratio)).sum() ** 2 / (2 * gain)
    stretches = max(np.count_nonzero(bins) / _ALIKE_DEG, 1)
    return float(gain / (1 + _BACKGROUND_ERROR**2 * beneath / stretches))


def core_rows(stream: Stream, stars: FramedStars, bins: np.ndarray) -> np.ndarray:
    """The stars that `evidence` weighs."""
    rows = np.flatnonzero((bins & (stream.density > 0))[stars.bin])
    at, profile = Places(stars.node[rows], stars.share[rows]), stream.profile
    return rows[np.abs(stars.phi2[rows] - at.of(profile.path.mean)) < CORE * at.of(profile.widths)]


def ln_likelihood(odds: np.ndarray, ratio: np.ndarray) -> float:
    return float((np.log1p(odds * ratio) - np.log1p(odds)).sum())


def best_amplitude(odds: np.ndarray, ratio: np.ndarray) -> float:
    """The factor on `odds`, from 0 to 2, that maximises ln L."""
    both = odds * ratio

    def slope(factor: float) -> float:
        return _slope(both, odds, factor)

    # One star with huge odds can make the slope fall at 0, and so hide the true peak.
    low = next((factor for factor in (0.05, 0.0) if slope(factor) > 0), None)
    if low is None:
        return 0.0
    return 2.0 if slope(2) >= 0 else brentq(slope, low, 2, xtol=5e-4)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _slope(both: np.ndarray, odds: np.ndarray, factor: float) -> float:
    total = 0.0
    for i in range(len(odds)):
        total += both[i] / (1 + factor * both[i]) - odds[i] / (1 + factor * odds[i])
    return total
