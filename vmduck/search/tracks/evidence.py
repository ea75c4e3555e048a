"""The significance of a fitted track.

Dust and Gaia's scanning law put real lines and holes into the star counts, and into the stars'
magnitudes and colours. So the test takes those as given, and asks only whether the stars that the
track favours share its *proper motion* more often than the background's do:

    ln L = sum over stars of  ln(1 + o r) - ln(1 + o)

Here o is the odds of membership before looking at the proper motion, and r is the ratio of the
track's proper-motion density to the background's. Any excess of such stars in the flanks of the
track is first added to the background, which absorbs the flow's errors and broad structures.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.optimize import brentq

from vmduck.search.tracks.field import PM_DENSITY, REST_DENSITY, Visibility
from vmduck.search.tracks.model import Track

CORE, FLANK = 3.0, 3.0  # widths; a flank is also at least MIN_FLANK across
MIN_FLANK, WINGS = 2.0, 0.4  # deg. A stream's own wings reach this far into its flanks.


@dataclass(frozen=True)
class Evidence:
    score: float  # twice the ln likelihood ratio, less the priors
    rows: np.ndarray  # the stars near the track
    odds: np.ndarray  # their odds of membership
    prior_odds: np.ndarray  # the same, before looking at proper motion

    def add_to(self, field: np.ndarray) -> None:
        """Make this stream count as background."""
        field[self.rows, REST_DENSITY] *= 1 + self.prior_odds
        field[self.rows, PM_DENSITY] *= (1 + self.odds) / (1 + self.prior_odds)


def weigh(track: Track, field: np.ndarray, selection: Visibility) -> Evidence:
    rows = track.near(field, CORE * track.width + max(FLANK * track.width, MIN_FLANK), beyond=0)
    rows = track.locus.plausible(field, rows, selection)
    terms = track.terms(field.take(rows, axis=0), selection)
    flat, ratio = terms.unit_odds * track.density[terms.bin], terms.pm_ratio

    flank = np.abs(terms.miss) > CORE * track.width + WINGS
    broad = flat * sure_amplitude(flat[flank], ratio[flank])
    core = np.abs(terms.miss) < (CORE + 1) * track.width
    broad, ratio = broad[core], ratio[core]
    prior_odds = (flat * terms.profile)[core] / (1 + broad)
    ratio = ratio * (1 + broad) / (1 + broad * ratio)

    best = prior_odds * best_amplitude(prior_odds, ratio)
    gain = np.log1p(best * ratio).sum() - np.log1p(best).sum()
    score = 2 * (gain - track.penalty - track.locus.penalty)
    return Evidence(float(score), rows[core], prior_odds * ratio, prior_odds)


def sure_amplitude(odds: np.ndarray, ratio: np.ndarray) -> float:
    """The best amplitude less its error, so that a few stray stars cannot halve the evidence."""
    if not (best := best_amplitude(odds, ratio)):
        return 0.0
    slopes = odds * ratio / (1 + best * odds * ratio) - odds / (1 + best * odds)
    return max(best - (slopes @ slopes + 1e-9) ** -0.5, 0.0)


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
