"""Weigh every star near a found stream, whatever its colour, magnitude or patch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vmduck.search.tracks.whole.curves import Curve
from vmduck.search.tracks.whole.flanks import checked_on_flanks
from vmduck.search.tracks.whole.growth import AHEAD, LEAST_PROBABILITY, grow
from vmduck.search.tracks.whole.refining import Scene, members_of, refine, with_cocoon
from vmduck.search.tracks.whole.relations import shared_stars
from vmduck.search.tracks.whole.sampling import Wanted
from vmduck.search.tracks.whole.sequence import DISTANCE_PRIOR, Limits
from vmduck.search.tracks.whole.sequence import Sequence as StarSequence
from vmduck.search.tracks.whole.stars import Lane, Stars
from vmduck.search.tracks.whole.stream import Grown, Stream
from vmduck.search.tracks.whole.surroundings import MIN_STARS, with_background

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

    def __call__(self, work: tuple[Grown, Sequence[Stream]]) -> list[Grown]:
        """The stream refitted to stars of every kind, or nothing if that cannot be done."""
        first, rivals = work
        crowding = float(np.average(first.members.surface_density, weights=first.p))

        def view(now: Grown) -> Scene:
            lane = now.stream.lane(_FLANK, AHEAD)
            stars, kept = self.read(lane, Wanted.along(lane, now.stream, crowding))
            if len(stars) < 2 * MIN_STARS or not _faithful(first, now):
                raise _Failed
            stars = with_background(stars, kept, now, rivals, seed=self.seed, threads=self.threads)
            for rival in rivals:
                stars = _standing_in(rival, now.stream).beneath(stars)
            return Scene.of(lane, checked_on_flanks(stars, now.stream), now)

        try:
            scenes = [view(_widened(first, Limits.like(first.members.g)))]
            limits = Limits.like(scenes[0].stars.g, 1 / scenes[0].stars.surface_density)
            start = _widened(first, limits)
            start = replace(start, stream=_settled(start.stream, scenes[0], 8))
            result = grow(
                start, lambda now: scenes.pop() if scenes else view(now), self.max_gap, _MARGIN
            )
            if not result:
                return []
            grown, scene = result
            stream = _settled(_settled(grown.stream, scene, 6), scene, 6)
        except _Failed:
            return []
        members, p = members_of(stream, scene, LEAST_PROBABILITY)
        last = Grown(stream, grown.score, members, p, scene.exposure(stream))
        return [last] if _faithful(first, last) else []


class _Failed(Exception):
    """There are too few stars for a background, or too many, or the fit has lost the stream."""


def _faithful(first: Grown, now: Grown) -> bool:
    """A fit that swells has taken in something else, such as the quasars behind a slow stream."""
    swollen = now.stream.width > _SWOLLEN * first.stream.width + 0.1
    return not swollen and bool(shared_stars([first, now]).get((0, 1), 0) > _FAITHFUL)


def _settled(stream: Stream, scene: Scene, iterations: int) -> Stream:
    if not (fitted := refine(stream, scene, iterations, smooth=True)):
        raise _Failed
    return fitted


def _widened(start: Grown, limits: Limits) -> Grown:
    """The stream with a cocoon, and with a sequence that is open to stars of every kind."""
    stars, sequence = start.members.seen_from(start.stream.frame), StarSequence.unknown(limits)
    for _ in range(3):
        sequence = sequence.refitted(stars, start.p, sequence.traits(stars))
    sequence = replace(sequence, counts=(sequence.counts + limits.counts) / 2)
    return replace(start, stream=with_cocoon(replace(start.stream, sequence=sequence)))


def _standing_in(rival: Stream, own: Stream) -> Stream:
    """A rival is known only within the search's cuts, so it borrows this stream's sequence."""
    if not rival.sequence.limits.colours:
        return rival
    sequence = replace(own.sequence, offset=Curve.flat(DISTANCE_PRIOR))
    return replace(rival, sequence=sequence, density=1.5 * rival.density)
