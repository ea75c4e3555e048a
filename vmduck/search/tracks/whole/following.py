"""Grow one fit over the searched stars, and split it if it is two streams."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.evidence import MIN_FLANK
from vmduck.search.tracks.overlap import SPUR_REACH
from vmduck.search.tracks.patch import STRONG
from vmduck.search.tracks.whole.growth import AHEAD, grow
from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.refining import Scene, from_members
from vmduck.search.tracks.whole.stars import BINS, Lane, Stars
from vmduck.search.tracks.whole.stream import Grown, Stream

_RIDGES = (0.2, 0.35)  # deg: the widths tried for each of two streams
_TILTS = np.linspace(-0.4, 0.4, 27)  # of each, against the fit that holds them
_MIDDLE, _MOST_STARS = 12.0, 1500  # deg; the likeliest
_SECOND = 36.0  # the score that each of them must have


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
        split = [
            h for h in both if h and h.score > _SECOND and h.stream.width < whole.stream.width / 2
        ]
        return split if len(split) == 2 else [whole]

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
    """Two starts, if two ridges, too far apart for a spur, explain the members better than one."""
    stream = whole.stream
    if stream.width < SPUR_REACH / 4 or whole.score < STRONG:
        return []
    # Where one of the two ends, the fit veers onto the other, so only its middle is used.
    stars = whole.members.seen_from(stream.frame)
    middle = np.abs(stars.phi1 - np.average(stars.phi1, weights=whole.p)) < _MIDDLE
    middle &= whole.p >= np.sort(whole.p)[-_MOST_STARS:][0]
    stars, odds = stars.take(middle), (whole.p / (1 - whole.p + 1e-12))[middle]
    miss = (stars.phi2 - stars.at.of(stream.path.mean)) / stars.at.of(stream.stretch)
    flat, along = (
        odds / gaussian(miss, stream.width**2),
        stars.phi1 - np.average(stars.phi1, weights=odds / (1 + odds)),
    )
    # A fit of two streams wanders between them, so ridges follow only its mean bend.
    path = stars.at.of(stream.path.mean)
    miss += path - np.polyval(np.polyfit(along, path, 2), along)
    centres = np.arange(-2 * stream.width, 2 * stream.width, 0.15)
    lines = (centres[:, None, None] + _TILTS[:, None] * along).reshape(-1, len(stars))

    best, chosen = np.log1p(odds).sum(), None
    for width in _RIDGES:
        ridges = flat / 2 * gaussian(miss - lines, width**2)
        first = np.log1p(ridges).sum(axis=1).argmax()
        gains = np.log1p(ridges + ridges[first]).sum(axis=1)
        apart = np.quantile(np.abs(lines - lines[first])[:, ::10], 0.7, axis=1)
        gains[apart < max(SPUR_REACH, 4 * width)] = -np.inf
        if gains.max() > best:
            best, chosen = gains.max(), (ridges[[first, gains.argmax()]], width)
    if chosen is None or (p := chosen[0] / (1 + chosen[0].sum(axis=0))).sum(axis=1).min() < 5:
        return []
    limits, heat = stream.sequence.limits, max(stream.dispersion)
    return [Grown(from_members(stars, own, chosen[1], heat, limits), 0.0, stars, own) for own in p]
