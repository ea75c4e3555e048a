"""Grow one fit over the searched stars, and split it if it is two streams."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.model.fit import LaneStars, start_like
from vmduck.search.tracks.model.kernels import gaussian
from vmduck.search.tracks.model.significance import are_two
from vmduck.search.tracks.model.stars import BINS, Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.pieces.tile import STRONG
from vmduck.search.tracks.whole.growth import AHEAD, grow
from vmduck.search.tracks.whole.relations import SPUR_REACH

_FLANK_DEG = 2.0  # of a lane, in which a fit may move
_RIDGES = (0.2, 0.35)  # deg: the widths tried for each of two streams
_TILTS = np.linspace(-0.4, 0.4, 27)  # of each, against the fit that holds them
_MIDDLE, _MOST_STARS = 12.0, 1500  # deg; the likeliest


@dataclass(frozen=True)
class Follower:
    """`read` gives the searched stars of a lane, with their background."""

    read: Callable[[Lane], Stars]
    max_gap: float
    min_speed: float  # mas/yr
    floor: float  # the score that a stream needs

    def __call__(self, work: tuple[StreamFit, Sequence[Stream]]) -> list[StreamFit]:
        """From a start, and the rivals that count as background: no stream, one, or two."""
        start, rivals = work
        if not (whole := self._grown(start, rivals)):
            return []
        if not (halves := _halves(whole)):
            return [whole]
        first = self._grown(halves[0], [*rivals, halves[1].stream])
        second = first and self._grown(halves[1], [*rivals, first.stream])
        if first and second and are_two((first.score, second.score), whole.score, self.floor):
            return [first, second]
        return [whole]

    def _grown(self, start: StreamFit, rivals: Sequence[Stream]) -> StreamFit | None:
        return grown(start, rivals, self.read, self.max_gap, self.min_speed)


def grown(
    start: StreamFit,
    rivals: Sequence[Stream],
    read: Callable[[Lane], Stars],
    max_gap: float,
    min_speed: float,
) -> StreamFit | None:
    def view(now: StreamFit) -> LaneStars:
        lane = now.stream.lane(_FLANK_DEG, AHEAD)
        return LaneStars.of(lane, read(lane), now, rivals)

    if not (result := grow(start, view, max_gap)):
        return None
    fit, _ = result
    speed = np.average(np.hypot(*fit.stream.points(BINS)[2:]), weights=fit.stream.density)
    return fit if speed >= min_speed else None


def _halves(whole: StreamFit) -> list[StreamFit]:
    """Two starts, if two ridges, too far apart for a spur, explain the members better than one."""
    stream = whole.stream
    if stream.profile.width_deg < SPUR_REACH / 4 or whole.score < STRONG:
        return []
    # Where one of the two ends, the fit veers onto the other, so only its middle is used.
    stars = whole.members.seen_from(stream.frame)
    middle = np.abs(stars.phi1 - np.average(stars.phi1, weights=whole.p)) < _MIDDLE
    middle &= whole.p >= np.sort(whole.p)[-_MOST_STARS:][0]
    stars, odds = stars.take(middle), (whole.p / (1 - whole.p + 1e-12))[middle]
    residual = stream.profile.residuals(stars) / stars.at.of(stream.profile.stretch)
    flat, along = (
        odds / gaussian(residual, stream.profile.width_deg**2),
        stars.phi1 - np.average(stars.phi1, weights=odds / (1 + odds)),
    )
    # A fit of two streams wanders between them, so ridges follow only its mean bend.
    path = stars.at.of(stream.profile.path.mean)
    residual += path - np.polyval(np.polyfit(along, path, 2), along)
    centres = np.arange(-2 * stream.profile.width_deg, 2 * stream.profile.width_deg, 0.15)
    lines = (centres[:, None, None] + _TILTS[:, None] * along).reshape(-1, len(stars))

    best, chosen = np.log1p(odds).sum(), None
    for width in _RIDGES:
        ridges = flat / 2 * gaussian(residual - lines, width**2)
        first = np.log1p(ridges).sum(axis=1).argmax()
        gains = np.log1p(ridges + ridges[first]).sum(axis=1)
        apart = np.quantile(np.abs(lines - lines[first])[:, ::10], 0.7, axis=1)
        gains[apart < max(SPUR_REACH, 4 * width)] = -np.inf
        if gains.max() > best:
            best, chosen = gains.max(), (ridges[[first, gains.argmax()]], width)
    if chosen is None or (p := chosen[0] / (1 + chosen[0].sum(axis=0))).sum(axis=1).min() < 5:
        return []
    return [start_like(stream, stars, own, chosen[1]) for own in p]
