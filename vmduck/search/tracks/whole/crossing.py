"""Two fits of crossing streams may touch and part again, each with one arm of either stream."""

from dataclasses import replace

import numpy as np

from vmduck.search.tracks.model.fit import start_like
from vmduck.search.tracks.model.stars import Stars
from vmduck.search.tracks.model.stream import StreamFit

_TOUCHING = 2.5  # deg
_SHORTEST_ARM = 3.0  # deg
_RELIEF = 5.0  # by which the ln prior of the two tracks must rise


def uncrossed(a: StreamFit, b: StreamFit) -> tuple[StreamFit, StreamFit] | None:
    """Starts with their far arms exchanged, if that makes both tracks much straighter."""
    grids = [np.arange(*one.stream.ends, 0.5) for one in (a, b)]
    cosines = a.stream.directions(grids[0]) @ b.stream.directions(grids[1]).T
    i, j = np.unravel_index(cosines.argmax(), cosines.shape)
    if cosines[i, j] < np.cos(np.radians(_TOUCHING)):
        return None
    arms = []
    for one, middle in ((a, grids[0][i]), (b, grids[1][j])):
        if np.abs(np.subtract(one.stream.ends, middle)).min() < _SHORTEST_ARM:
            return None
        along = one.members.seen_from(one.stream.frame).phi1 - middle
        sides = [along < -_TOUCHING / 2, along > _TOUCHING / 2]
        arms.append([(one.members.take(side), one.p[side]) for side in sides])
    if min(p.sum() for own in arms for _, p in own) < 3:
        return None
    if a.stream.frame.matrix[2] @ b.stream.frame.matrix[2] < 0:  # they run opposite ways
        arms[1].reverse()

    def start(like: StreamFit, *parts: tuple[Stars, np.ndarray]) -> StreamFit:
        stars, p = Stars.joined([s for s, _ in parts]), np.concatenate([p for _, p in parts])
        return replace(start_like(like.stream, stars, p), score=like.score)

    kept = start(a, *arms[0]), start(b, *arms[1])
    swapped = start(a, arms[0][0], arms[1][1]), start(b, arms[1][0], arms[0][1])
    before, after = (sum(one.stream.ln_prior for one in pair) for pair in (kept, swapped))
    return swapped if after > before + _RELIEF else None
