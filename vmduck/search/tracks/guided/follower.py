"""Put a blind fit on an orbit, and grow it along that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vmduck.search.tracks.guided.flanks import score_over_flanks
from vmduck.search.tracks.guided.guide import DISTANCES_KPC, USUAL_FEH, Guide, Orbits, sun_velocity
from vmduck.search.tracks.model.fit import maximised, start_like
from vmduck.search.tracks.model.stars import ALONG, FramedStars, Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit, among
from vmduck.search.tracks.whole.follower import grown

_TRIED, _STEPS = 3, 5  # of the distances, the ones that suit the members' traits best


@dataclass(frozen=True)
class GuidedFollower:
    """`read` gives the searched stars of a lane. `orbits` are those of the named `potential`."""

    read: Callable[[Lane], Stars]
    max_gap: float
    min_speed: float  # mas/yr
    potential: str
    orbits: Orbits = field(compare=False)

    def __call__(self, work: tuple[StreamFit, Sequence[Stream]]) -> list[StreamFit]:
        """From a start, and the rivals that count as background: no stream, or one."""
        first, rivals = work
        stream = on_orbit(start_like(first.stream, first.members, first.p), self.orbits)
        start = replace(first, stream=stream)
        if not (fit := grown(start, rivals, self.read, self.max_gap, self.min_speed)):
            return []
        score = score_over_flanks(fit.stream, lambda lane: among(rivals, self.read(lane)))
        return [replace(fit, score=score, stream=replace(fit.stream, guide=None))]


def on_orbit(blind: StreamFit, orbits: Orbits) -> Stream:
    """The guided stream that suits a fit's members best."""
    stream, p = blind.stream, blind.p
    stars = blind.members.seen_from(stream.frame)
    phi2, pm1, pm2 = (float(ALONG.place(0.0).of(curve.mean)) for curve in stream.track)
    at_rest = -sun_velocity(stream.frame, phi2)[0]
    starts = []
    for distance in DISTANCES_KPC:
        values = np.array([phi2, np.log(distance), pm1, pm2, at_rest, USUAL_FEH, 0])
        starts.append(Guide.at(orbits, values, stream).imposed(stream, stars, p))
    starts.sort(key=lambda one: -p @ np.log(one.trait_density(stars)))
    fits = [_settled(one, stars, p) for one in starts[:_TRIED]]
    return max(fits, key=lambda one: _ln_posterior(one, stars))


def _settled(stream: Stream, stars: FramedStars, p: np.ndarray) -> Stream:
    for _ in range(_STEPS):
        stream = maximised(stream, stars, stream.terms(stars), p)
    return stream


def _ln_posterior(stream: Stream, stars: FramedStars) -> float:
    odds = stream.terms(stars).odds * stream.density[stars.bin]
    return float(np.log1p(odds).sum() - stream.cost - stream.population_penalty)
