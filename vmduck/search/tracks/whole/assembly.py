"""From the fits of all patches to distinct whole streams.

The work goes in waves of independent fits, so it can be spread over workers, and its result does
not depend on how many there are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vmduck.search.tracks.model.fit import start_like
from vmduck.search.tracks.model.significance import are_two
from vmduck.search.tracks.model.stars import Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.pieces.tile import STRONG
from vmduck.search.tracks.whole.relations import beside, meet, neighbours, shared_stars

# Fits each start, with its rivals as background, and gives none, one or two streams for each.
FitAll = Callable[[list[tuple[StreamFit, list[Stream]]]], list[list[StreamFit]]]

OVERLAP, _SAME = 0.15, 0.6  # shares of a fit's members that another has too
_MOST_ATTEMPTS = 3


@dataclass(frozen=True)
class Detection:
    fit: StreamFit
    fit_ids: tuple[int, ...]  # the fits within patches that it accounts for, the best first
    attempts: int = 0
    rivals: frozenset[int] = frozenset()  # the first `fit_ids` of those in its background
    breadth: float | None = None  # the width of a wide structure that it is part of, deg
    surroundings: tuple[float, float] = (np.nan, np.nan)  # searched stars a deg², and E(B-V)
    search_score: float = 0.0  # from the searched stars alone, once `fit` is to all stars

    @property
    def score(self) -> float:
        return self.fit.score

    def taking(self, other: "Detection") -> "Detection":
        fit_ids = tuple(dict.fromkeys(self.fit_ids + other.fit_ids))
        return replace(
            self, fit_ids=fit_ids, search_score=max(self.search_score, other.search_score)
        )


def assemble(
    pieces: Sequence[Detection], fit_all: FitAll, floor: float, max_gap: float
) -> list[Detection]:
    """The distinct streams that score above `floor`, the best first."""
    pending, done = _best_first(pieces), list[Detection]()
    while pending:
        done, pending = _wave(done, pending, fit_all, floor)
    return distinct(joined(done, fit_all, floor, max_gap))


def joined(
    found: Sequence[Detection], fit_all: FitAll, floor: float, max_gap: float
) -> list[Detection]:
    """Join streams that meet end to end, wherever one fit explains the stars of both."""
    found, tried = _best_first(found), set[tuple[tuple[int, ...], ...]]()
    while True:
        streams = [one.fit.stream for one in found]
        near, pairs, taken = neighbours(streams), [], set[int]()
        for a, b in sorted(neighbours(streams, max_gap + 2)):
            key = found[a].fit_ids, found[b].fit_ids
            if a < b and key not in tried and not {a, b} & taken:
                tried.add(key)
                if meet(streams[a], streams[b], max_gap):
                    pairs.append((a, b))
                    taken |= {a, b}
        if not pairs:
            return found
        work = [
            (
                _union(found[a].fit, found[b].fit),
                [
                    streams[k]
                    for k, other in enumerate(found)
                    if k not in (a, b) and other.score > STRONG and {(a, k), (b, k)} & near
                ],
            )
            for a, b in pairs
        ]
        gone = set()
        for (a, b), fits in zip(pairs, fit_all(work), strict=True):
            apart = found[a].score, found[b].score
            if len(fits) == 1 and not are_two(apart, fits[0].score, floor):
                found[a] = replace(found[a].taking(found[b]), fit=fits[0])
                gone.add(b)
        found = _best_first([one for k, one in enumerate(found) if k not in gone])


def _wave(
    done: list[Detection], pending: list[Detection], fit_all: FitAll, floor: float
) -> tuple[list[Detection], list[Detection]]:
    """Fit every pending piece that no better one may yet account for."""
    everything, n = [*done, *pending], len(done)
    shares = shared_stars([one.fit for one in everything])
    others: dict[int, list[int]] = {k: [] for k in range(n, len(everything))}
    for a, b in sorted(neighbours([one.fit.stream for one in everything]) | shares.keys()):
        if a >= n and b < a and (shares.get((a, b), 0) > 0.02 or everything[b].score > STRONG):
            others[a].append(b)
    done, ready, waiting = list(done), [], []
    for a, around in others.items():
        piece, own = everything[a], {b: shares.get((a, b), 0.0) for b in around}
        settled = [b for b in around if b < n]
        owner = max(settled, key=own.__getitem__, default=None)
        if owner is not None and own[owner] > _SAME and done[owner].score > piece.score - floor:
            done[owner] = done[owner].taking(piece)
        elif any(b >= n and (own[b] > OVERLAP or everything[b].score > STRONG) for b in around):
            waiting.append(piece)
        elif piece.attempts < _MOST_ATTEMPTS:
            ready.append((piece, [done[b] for b in settled if done[b].score > piece.score - floor]))
        else:
            done.append(piece)

    work = [(piece.fit, [one.fit.stream for one in rivals]) for piece, rivals in ready]
    for (piece, rivals), fits in zip(ready, fit_all(work), strict=True):
        known = frozenset(one.fit_ids[0] for one in rivals)
        done += [
            Detection(fit, piece.fit_ids, piece.attempts + 1, known)
            for fit in fits
            if fit.score > floor
        ]
    # One that has grown into a better stream is fitted again, with that one as background.
    done = _best_first(done)
    again = {
        a
        for (a, b), share in shared_stars([one.fit for one in done]).items()
        if b < a
        and done[a].attempts < _MOST_ATTEMPTS
        and share > (_SAME if done[b].fit_ids[0] in done[a].rivals else OVERLAP)
    }
    waiting += [done[a] for a in sorted(again)]
    return [one for a, one in enumerate(done) if a not in again], _best_first(waiting)


def distinct(found: Sequence[Detection]) -> list[Detection]:
    """What runs beside a strong stream, or has the stars of a better one, is part of that."""
    found = _best_first(found)
    streams, gone = [one.fit.stream for one in found], set[int]()
    shares = shared_stars([one.fit for one in found])
    for a, b in sorted(neighbours(streams) | shares.keys()):
        if a < b and not {a, b} & gone:
            spur = found[a].score > STRONG and beside(streams[a], streams[b])
            if spur or shares.get((b, a), 0) > _SAME:
                found[a] = found[a].taking(found[b])
                gone.add(b)
    return [one for k, one in enumerate(found) if k not in gone]


def _union(a: StreamFit, b: StreamFit) -> StreamFit:
    stars, p = Stars.joined([a.members, b.members]), np.r_[a.p, b.p]
    order = np.argsort(-p, kind="stable")
    rows = order[np.unique(stars.source_id[order], return_index=True)[1]]
    return start_like(a.stream, stars.take(rows), p[rows])


def _best_first(found: Sequence[Detection]) -> list[Detection]:
    return sorted(found, key=lambda one: (-one.score, one.fit_ids))
