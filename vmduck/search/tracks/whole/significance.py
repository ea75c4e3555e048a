"""The evidence for a whole stream. The test is that of `search.tracks.evidence`."""

from functools import partial

import numpy as np

from vmduck.search.tracks.evidence import (
    CORE,
    FLANK,
    MIN_FLANK,
    WINGS,
    best_amplitude,
    sure_amplitude,
)
from vmduck.search.tracks.whole.stars import Ribbon
from vmduck.search.tracks.whole.stream import Stream

# The `cost` of a typical fit within one patch, beyond its priors. Only a track with more freedom
# than that pays for it, so a short stream scores here as it does in its patch.
_USUAL_COST = 22.0
# The flows are wrong by about this share of the background, alike over this many degrees.
_FLOW_ERROR, _ALIKE = 0.03, 20.0


def evidence(stream: Stream, stars: Ribbon, bins: np.ndarray) -> float:
    """ln L, from the stars in a mask of the bins.

    Among many field stars a slight excess is significant, but may be an error of the flows. With
    S members over B such stars, 2 ln L is about S² / B. The error adds (_FLOW_ERROR B)² to B.
    """
    rows = np.flatnonzero((bins & (stream.density > 0))[stars.bin])
    odds, flat, ratio, flank, core = stars.in_blocks(partial(_weighed, stream), rows)
    broad = flat[core] * sure_amplitude(flat[flank], ratio[flank])
    odds = odds[core] / (1 + broad)
    ratio = ratio[core] * (1 + broad) / (1 + broad * ratio[core])
    odds *= best_amplitude(odds, ratio)
    gain = float((np.log1p(odds * ratio) - np.log1p(odds)).sum())
    if gain <= 0:
        return gain
    beneath = (odds * ratio / (1 + odds * ratio)).sum() ** 2 / (2 * gain)
    stretches = max(np.count_nonzero(bins & (stream.density > 0)) / _ALIKE, 1)
    return float(gain / (1 + _FLOW_ERROR**2 * beneath / stretches))


def _weighed(stream: Stream, stars: Ribbon) -> tuple[np.ndarray, ...]:
    """For the stars near the track: their odds before proper motion, the same if the stream had no
    profile, their ratios in proper motion, and whether they lie in a flank and in the core."""
    miss = np.abs(stars.phi2 - stars.at.of(stream.path.mean))
    width = stars.at.of(stream.widths)
    stars = stars.take(miss < CORE * width + np.maximum(FLANK * width, MIN_FLANK))
    terms, density = stream.terms(stars), stream.density[stars.bin]
    widths = np.abs(terms.miss) / terms.width
    flat = density * terms.rarity / (np.sqrt(2 * np.pi) * terms.width)
    flank, core = widths > CORE + WINGS / terms.width, widths < CORE + 1
    return density * terms.prior_odds, flat, terms.pm_ratio, flank, core


def score(stream: Stream, stars: Ribbon) -> float:
    """Twice ln L, less the priors and the cost of the track's freedom."""
    gain = evidence(stream, stars, stream.density > 0)
    return 2 * (gain - max(stream.cost - _USUAL_COST, 0) - stream.sequence.penalty)
