"""Weigh every star near a found stream, whatever its colour, magnitude or patch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vmduck.search.tracks.model.fit import LaneStars, members_of, refine, with_population
from vmduck.search.tracks.model.photometry import Photometry, PhotometryPrior
from vmduck.search.tracks.model.profile import COCOON_SHARE
from vmduck.search.tracks.model.stars import Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.whole.background import MIN_STARS, with_background
from vmduck.search.tracks.whole.growth import AHEAD, LEAST_PROBABILITY, grow
from vmduck.search.tracks.whole.relations import shared_stars
from vmduck.search.tracks.whole.selection import Wanted

_FLANK = 3.0  # deg
_SWOLLEN = 1.6
_MARGIN = 3.0  # ln L. A longer track is a claim that adds no significance, so it needs 20 to 1.
_FAITHFUL = 0.5  # of its first members, which the new fit must keep


@dataclass(frozen=True)
class Census:
    """`read` gives a lane's stars, and the chance that each was kept."""

    read: Callable[[Lane, Wanted], tuple[Stars, np.ndarray]]
    max_gap: float
    seed: int
    threads: int = field(compare=False)  # the result does not depend on them

    def __call__(self, work: tuple[StreamFit, Sequence[Stream]]) -> list[StreamFit]:
        """The stream refitted to stars of every kind, or nothing if that cannot be done."""
        first, rivals = work
        crowding = float(np.average(first.members.surface_density, weights=first.p))

        def view(now: StreamFit) -> LaneStars:
            if not _faithful(first, now):
                raise _Failed
            lane = now.stream.lane(_FLANK, AHEAD)
            stars, kept = self.read(lane, Wanted.along(lane, now.stream, crowding))
            if len(stars) < 2 * MIN_STARS:
                raise _Failed
            stars = with_background(stars, kept, now, rivals, seed=self.seed, threads=self.threads)
            return LaneStars.of(lane, stars, now, [_standing_in(one, now.stream) for one in rivals])

        try:
            lanes = [view(_widened(first, PhotometryPrior.like(first.members.g)))]
            prior = PhotometryPrior.like(lanes[0].stars.g, 1 / lanes[0].stars.surface_density)
            start = _widened(first, prior)
            start = replace(start, stream=_settled(start.stream, lanes[0], 8))
            result = grow(
                start, lambda now: lanes.pop() if lanes else view(now), self.max_gap, _MARGIN
            )
            if not result:
                return []
            grown, lane_stars = result
            stream = _settled(_settled(grown.stream, lane_stars, 6), lane_stars, 6)
        except _Failed:
            return []
        members, p = members_of(stream, lane_stars, LEAST_PROBABILITY)
        last = StreamFit(stream, grown.score, members, p, lane_stars.exposure(stream))
        return [last] if _faithful(first, last) else []


class _Failed(Exception):
    """There are too few stars for a background, or too many, or the fit has lost the stream."""


def _faithful(first: StreamFit, now: StreamFit) -> bool:
    """A fit that swells has taken in something else, such as the quasars behind a slow stream."""
    swollen = now.stream.profile.width_deg > _SWOLLEN * first.stream.profile.width_deg + 0.1
    return not swollen and bool(shared_stars([first, now]).get((0, 1), 0) > _FAITHFUL)


def _settled(stream: Stream, lane_stars: LaneStars, iterations: int) -> Stream:
    if not (fitted := refine(stream, lane_stars, iterations, smooth=True)):
        raise _Failed
    return fitted


def _widened(start: StreamFit, prior: PhotometryPrior) -> StreamFit:
    """The stream with a cocoon, and with photometry that is open to any star."""
    stream = replace(start.stream, photometry=Photometry.unknown(prior))
    stream = with_population(stream, start.members.seen_from(stream.frame), start.p)
    counts = (stream.photometry.counts + prior.counts) / 2  # the search has seen none too faint
    stream = replace(
        stream,
        profile=replace(stream.profile, cocoon_share=COCOON_SHARE),
        motion=replace(stream.motion, detailed=True),
        photometry=replace(stream.photometry, counts=counts),
    )
    return replace(start, stream=stream)


def _standing_in(rival: Stream, own: Stream) -> Stream:
    """A rival is known only within the search's cuts, so it borrows this stream's population."""
    if not rival.photometry.prior.colours:
        return rival
    return replace(
        rival,
        density=1.5 * rival.density,
        photometry=own.photometry,
        parallax=own.parallax,
        distance_offset=own.distance_offset.prior.curve(),
    )
