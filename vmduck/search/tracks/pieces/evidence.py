"""The test of `model.significance`, applied to a piece."""

from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.model.significance import (
    CORE,
    FLANK,
    MIN_FLANK_DEG,
    against_flanks,
    best_amplitude,
    ln_likelihood,
)
from vmduck.search.tracks.pieces.field import PM_DENSITY, REST_DENSITY, Visibility
from vmduck.search.tracks.pieces.track import Track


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
    reach = CORE * track.width + max(FLANK * track.width, MIN_FLANK_DEG)
    rows = track.locus.plausible(field, track.near(field, reach, beyond=0), selection)
    terms = track.terms(field.take(rows, axis=0), selection)
    peak_odds = terms.unit_odds * track.density[terms.bin]
    odds, ratio, core = against_flanks(
        peak_odds * terms.profile, peak_odds, terms.pm_ratio, terms.residual, track.width
    )
    gain = ln_likelihood(odds * best_amplitude(odds, ratio), ratio)
    score = 2 * (gain - track.penalty - track.locus.penalty)
    return Evidence(float(score), rows[core], odds * ratio, odds)
