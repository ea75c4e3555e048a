"""Grow one fit over the searched stars, and split it if it is two streams side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.evidence import MIN_FLANK
from vmduck.search.tracks.overlap import SPUR_REACH
from vmduck.search.tracks.whole.growth import AHEAD, grow
from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.refining import Scene, from_members
from vmduck.search.tracks.whole.stars import BINS, Lane, Stars
from vmduck.search.tracks.whole.stream import Grown, Stream

_SPLIT_GAIN = 10.0  # ln L by which two ridges must beat one
_RESOLVED = 3.0  # widths between them


@dataclass(frozen=True)
class Follower:
    """`read` gives the searched stars of a lane, with their background."""

    read: Callable[[Lane], Stars]
    max_gap: float
    min_speed: float  # mas/yr

    def __call__(self, work: tuple[Grown, Sequence[Stream]]) -> list[Grown]:
        """From a start, and the rivals that count as background: no stream, one, or two."""
        start, rivals = work
        if not (whole := self._grown(start, rivals)):
            return []
        if not (halves := _halves(whole)):
            return [whole]
        both = [
            self._grown(half, [*rivals, other.stream])
            for half, other in zip(halves, halves[::-1], strict=True)
        ]
        return [half for half in both if half] or [whole]

    def _grown(self, start: Grown, rivals: Sequence[Stream]) -> Grown | None:
        def view(now: Grown) -> Scene:
            lane = now.stream.lane(MIN_FLANK, AHEAD)
            stars = self.read(lane)
            for rival in rivals:
                stars = rival.beneath(stars)
            return Scene.of(lane, stars, now)

        if not (result := grow(start, view, self.max_gap)):
            return None
        grown, _ = result
        speed = np.average(np.hypot(*grown.stream.points(BINS)[2:]), weights=grown.stream.density)
        return grown if speed >= self.min_speed else None


def _halves(whole: Grown) -> list[Grown]:
    """Two starts, if the members lie on two ridges that are too far apart for a spur."""
    stream, p = whole.stream, whole.p
    if stream.width < SPUR_REACH / 4:
        return []
    stars = whole.members.seen_from(stream.frame)
    miss = (stars.phi2 - stars.at.of(stream.path.mean)) / stars.at.of(stream.stretch)
    middle = np.average(miss, weights=p)
    spread = np.average((miss - middle) ** 2, weights=p)
    single = gaussian(miss - middle, spread)
    weights = p * np.array([miss < middle, miss >= middle])
    for _ in range(25):
        totals = weights.sum(axis=1) + 1e-9
        centres = weights @ miss / totals
        squares = (miss - centres[:, None]) ** 2
        variances = ((weights * squares).sum(axis=1) + 0.2**2) / (totals + 1)
        ridges = gaussian(miss - centres[:, None], variances[:, None]) * totals[:, None] / p.sum()
        # The field stars among the members are spread like the single fit.
        double = 0.9 * ridges.sum(axis=0) + 0.1 * single
        weights = p * 0.9 * ridges / double
    widths = np.sqrt(variances)
    apart = np.ptp(centres) > max(SPUR_REACH, _RESOLVED * widths.mean())
    if not apart or totals.min() < 5 or p @ np.log(double / single) < _SPLIT_GAIN:
        return []
    limits, heat = stream.sequence.limits, max(stream.dispersion)
    return [
        Grown(from_members(stars, own, width, heat, limits), 0.0, stars, own)
        for own, width in zip(weights, widths, strict=True)
    ]
