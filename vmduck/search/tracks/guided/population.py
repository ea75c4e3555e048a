"""An old population, as a prior on a stream's magnitudes and colours."""

import json
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from vmduck.search.tracks.model.curves import CurvePrior
from vmduck.search.tracks.model.kernels import Neighbours
from vmduck.search.tracks.model.photometry import COUNTED, MAGNITUDE, PhotometryPrior
from vmduck.settings.resources import POPULATION_FILE

# What a colour curve may differ from the isochrone by: age, dust, and the errors of stellar models.
_COLOUR_ROOM = CurvePrior(MAGNITUDE, ((0.025, 3.0), (0.015, 0.7)))
_COUNT_STARS = 60.0  # which the isochrone's counts are worth
# The horizontal branch, from red to blue: absolute G and BP-RP. Its shape differs between clusters.
_BRANCH = np.array([(0.4, 0.75), (0.5, 0.45), (0.6, 0.2), (0.9, 0.0)]).T
_BRANCH_STARS, _BRANCH_WEIGHT = 0.8, 4.0  # over the brighter giants; the members that it is worth


@dataclass(frozen=True)
class OldPopulation:
    """A 12 Gyr isochrone. At each absolute G, colour and ln counts are polynomials in [Fe/H]."""

    absolute_g: np.ndarray  # (n,)
    colour: np.ndarray  # (3, n) coefficients, the highest first
    ln_counts: np.ndarray  # (2, n)

    def colours(self, modulus: float, feh: float) -> np.ndarray:
        """At the nodes of `MAGNITUDE`."""
        return np.interp(MAGNITUDE.nodes - modulus, self.absolute_g, np.polyval(self.colour, feh))

    def prior(
        self, blind: PhotometryPrior, modulus: float, dimming: float, feh: float
    ) -> PhotometryPrior:
        """Within the cuts of a `blind` prior. `dimming` [mag] takes G from `modulus` to as seen."""
        absolute, ln_counts = COUNTED.nodes - modulus - dimming, np.polyval(self.ln_counts, feh)
        counts = np.exp(np.interp(absolute, self.absolute_g, ln_counts, left=ln_counts[0] - 3))
        total = counts @ blind.widths
        on_branch = _BRANCH_STARS * (counts * (absolute < 0.5)) @ blind.widths / total
        on_branch *= blind.widths[absolute > 0.5].any()
        curve, off_curve = blind.members[0], blind.members[2]
        weights = np.full(_BRANCH.shape[1], _BRANCH_WEIGHT / _BRANCH.shape[1])
        no_ids = np.full(len(weights), -1)
        return replace(
            blind,
            counts=counts / total,
            curve=replace(_COLOUR_ROOM, mean=self.colours(modulus, feh)),
            members=np.array([curve, 0, off_curve, 1 + curve * on_branch]),
            count_stars=_COUNT_STARS,
            branch=Neighbours(no_ids, _BRANCH[0] + modulus, _BRANCH[1], weights),
        )


@cache
def old_population() -> OldPopulation:
    fit = json.loads(POPULATION_FILE.read_text(encoding="utf-8"))
    return OldPopulation(*(np.array(fit[name]) for name in ("absolute_g", "colour", "ln_counts")))
