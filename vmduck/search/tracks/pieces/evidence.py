"""The test of `model.significance`, applied to a piece."""

from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.model.significance import CORE, best_amplitude, ln_likelihood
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
    rows = track.locus.plausible(field, track.near(field, CORE * track.width, beyond=0), selection)
    terms = track.terms(field.take(rows, axis=0), selection)
    odds, ratio = terms.unit_odds * track.density[terms.bin] * terms.profile, terms.pm_ratio
    gain = ln_likelihood(odds * best_amplitude(odds, ratio), ratio)
    return Evidence(2 * (gain - track.penalty - track.locus.penalty), rows, odds * ratio, odds)
