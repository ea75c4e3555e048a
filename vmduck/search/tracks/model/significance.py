"""The test of a fit.

Dust and Gaia's scanning law put real lines and holes into the star counts, and into the stars'
magnitudes and colours. So the test takes those as given, and asks only whether the stars that the
track favours share its *proper motion* more often than the background's do:

    ln L = max over a of  Σ ln(1 + a o r) − ln(1 + a o)

Here o is a star's odds of membership before its proper motion is looked at, and r is the ratio of
the track's proper-motion density to the background's. Any excess of such stars in the flanks of the
track is first added to the background, which absorbs the background's errors and broad structures.
"""

from functools import partial

import numpy as np
from numba import njit
from scipy.optimize import brentq

from vmduck.search.tracks.model.stars import FramedStars
from vmduck.search.tracks.model.stream import Stream

CORE, FLANK = 3.0, 3.0  # widths
MIN_FLANK_DEG = 2.0
_WINGS_DEG = 0.4  # a stream's own wings reach this far into its flanks
# The `cost` of a typical fit within one patch, beyond its priors. Only a track with more freedom
# than that pays for it, so a short stream scores here as it does in its patch.
_USUAL_COST = 22.0
# The background is wrong by about this share of itself, alike over this length.
_BACKGROUND_ERROR, _ALIKE_DEG = 0.03, 20.0


def score(stream: Stream, stars: FramedStars) -> float:
    """Twice ln L, less the priors and the cost of the track's freedom."""
    gain = evidence(stream, stars, stream.density > 0)
    return 2 * (gain - max(stream.cost - _USUAL_COST, 0) - stream.population_penalty)


def evidence(stream: Stream, stars: FramedStars, bins: np.ndarray) -> float:
    """ln L, from the stars in a mask of the bins.

    Among many field stars a slight excess is significant, but may be an error of the background.
    With S members over B such stars, 2 ln L is about S² / B. An error ε adds (ε B)² to B.
    """
    bins = bins & (stream.density > 0)
    rows = np.flatnonzero(bins[stars.bin])
    odds, ratio, _ = against_flanks(*stars.in_blocks(partial(_weighed, stream), rows))
    odds *= best_amplitude(odds, ratio)
    if (gain := ln_likelihood(odds, ratio)) <= 0:
        return gain
    beneath = (odds * ratio / (1 + odds * ratio)).sum() ** 2 / (2 * gain)
    stretches = max(np.count_nonzero(bins) / _ALIKE_DEG, 1)
    return float(gain / (1 + _BACKGROUND_ERROR**2 * beneath / stretches))


def ln_likelihood(odds: np.ndarray, ratio: np.ndarray) -> float:
    return float((np.log1p(odds * ratio) - np.log1p(odds)).sum())


def against_flanks(
    odds: np.ndarray,
    peak_odds: np.ndarray,
    ratio: np.ndarray,
    residual_deg: np.ndarray,
    width_deg: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """o and r of the core's stars, once the flanks' excess is background, and which those are.

    `peak_odds` are those that a star would have on the path.
    """
    flank = np.abs(residual_deg) > CORE * width_deg + _WINGS_DEG
    core = np.abs(residual_deg) < (CORE + 1) * width_deg
    excess, own = peak_odds[core] * _sure_amplitude(peak_odds[flank], ratio[flank]), ratio[core]
    return odds[core] / (1 + excess), own * (1 + excess) / (1 + excess * own), core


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


def _sure_amplitude(odds: np.ndarray, ratio: np.ndarray) -> float:
    """The best amplitude less its error, so that a few stray stars cannot halve the evidence."""
    if not (best := best_amplitude(odds, ratio)):
        return 0.0
    slopes = odds * ratio / (1 + best * odds * ratio) - odds / (1 + best * odds)
    return max(best - (slopes @ slopes + 1e-9) ** -0.5, 0.0)


def _weighed(stream: Stream, stars: FramedStars) -> tuple[np.ndarray, ...]:
    """The arguments of `against_flanks`, for the stars of the core and flanks."""
    residual, width = stream.profile.residuals(stars), stars.at.of(stream.profile.widths)
    near = np.abs(residual) < CORE * width + np.maximum(FLANK * width, MIN_FLANK_DEG)
    stars = stars.take(near)
    terms, density = stream.terms(stars), stream.density[stars.bin]
    peak_odds = density * terms.odds_per_density / (np.sqrt(2 * np.pi) * width[near])
    return density * terms.prior_odds, peak_odds, terms.pm_ratio, residual[near], width[near]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _slope(both: np.ndarray, odds: np.ndarray, factor: float) -> float:
    total = 0.0
    for i in range(len(odds)):
        total += both[i] / (1 + factor * both[i]) - odds[i] / (1 + factor * odds[i])
    return total
