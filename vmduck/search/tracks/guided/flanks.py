"""Count as background what a guided fit's flanks hold too.

Old, well-mixed debris is cold and follows orbits, and the flows smooth it over. Any line through it
suits the guide, but so does the sky on both sides of that line.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmduck.search.tracks.model.significance import CORE, best_amplitude, score
from vmduck.search.tracks.model.stars import FramedStars, Lane, Stars
from vmduck.search.tracks.model.stream import Stream

_FLANK_DEG = 4.0  # beyond the core, on each side


def score_over_flanks(stream: Stream, read: Callable[[Lane], Stars]) -> float:
    """Its score, over a level sheet of stars like its members that is fitted to the flanks."""
    core = CORE * stream.profile.widths
    lane = replace(stream.lane(0.0, 0.0), reach=core + _FLANK_DEG)
    stars = read(lane).seen_from(stream.frame)
    peak = np.max(stream.density) / (np.sqrt(2 * np.pi) * stream.profile.width_deg)

    def weighed(block: FramedStars) -> list[np.ndarray]:
        terms = stream.terms(block)
        return [peak * terms.odds_per_density, terms.pm_ratio]

    odds, ratio = stars.in_blocks(weighed)
    flank = np.abs(stream.profile.residuals(stars)) > stars.at.of(core)
    odds *= best_amplitude(odds[flank], ratio[flank])
    of_traits, of_pm = (1 + odds), (1 + odds * ratio) / (1 + odds)
    traits, pm = stars.trait_density * of_traits, stars.pm_density * of_pm
    return score(stream, replace(stars, trait_density=traits, pm_density=pm))
