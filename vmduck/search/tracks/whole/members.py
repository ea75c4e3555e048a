"""Give the found streams their members of every kind."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vmduck.search.tracks.whole.assembly import Detection, FitAll, distinct, joined
from vmduck.search.tracks.whole.growth import LEAST_PROBABILITY
from vmduck.search.tracks.whole.relations import neighbours

_TOUCHING = 4.0  # deg


def complete(
    found: Sequence[Detection], census: FitAll, above: float, floor: float
) -> list[Detection]:
    """Refit those that score `above`. Scores stay those of the search, whose noise is known."""
    found = [replace(one, search_score=one.score) for one in found]
    chosen = [one for one in found if one.score > above and not one.breadth]
    near = sorted(neighbours([one.fit.stream for one in chosen], looseness=3.0))
    now, waiting, refitted = list(chosen), list(range(len(chosen))), set()
    while waiting:  # each waits for its stronger neighbours, which are then known in full
        ready = [k for k in waiting if not any(a == k and b < a and b in waiting for a, b in near)]
        work = [(now[k].fit, [now[b].fit.stream for a, b in near if a == k]) for k in ready]
        for k, fits in zip(ready, census(work), strict=True):
            waiting.remove(k)
            if fits:
                now[k] = replace(now[k], fit=fits[0])
                refitted.add(k)
    left = [one for one in found if one.score <= above or one.breadth]
    left += [one for k, one in enumerate(now) if k not in refitted]
    # Two may have grown towards or along each other, over stars that no patch searched.
    whole = joined(distinct([now[k] for k in sorted(refitted)]), census, floor, _TOUCHING)
    left += [
        replace(one, fit=replace(one.fit, score=one.search_score)) for one in shared_out(whole)
    ]
    return sorted(left, key=lambda one: (-one.score, one.fit_ids))


def shared_out(
    found: list[Detection], left: Callable[[np.ndarray], np.ndarray] = np.ones_like
) -> list[Detection]:
    """A star is in one stream at most, so its probabilities add up to what is `left` at most."""
    if not found:
        return []
    ids = np.concatenate([one.fit.members.source_id for one in found])
    star = np.unique(ids, return_inverse=True)[1]
    p = np.concatenate([one.fit.p for one in found])
    p /= np.maximum(np.bincount(star, p)[star] / np.maximum(left(ids), 1e-300), 1)
    shared, ends = [], np.cumsum([len(one.fit.p) for one in found])
    for one, own in zip(found, np.split(p, ends[:-1]), strict=True):
        kept = own >= LEAST_PROBABILITY
        fit = replace(one.fit, members=one.fit.members.take(kept), p=own[kept])
        shared.append(replace(one, fit=fit))
    return shared
