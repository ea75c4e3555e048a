"""Follow a stream from both ends for as long as the stars support it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmduck.search.tracks.whole.density import GAP
from vmduck.search.tracks.whole.refining import (
    Scene,
    members_of,
    probability,
    refine,
    reframed,
    with_curves,
)
from vmduck.search.tracks.whole.significance import evidence, score
from vmduck.search.tracks.whole.stars import ALONG, BINS, Stars
from vmduck.search.tracks.whole.stream import Grown, Stream
from vmduck.search.tracks.whole.trials import trial_odds

AHEAD = 18.0  # deg beyond an end that one step looks
_ENOUGH = 11  # deg of that, without which the stars are read again
LEAST_PROBABILITY = 0.01
_PROMISING = 3.5  # ln L of a continuation that is worth a fit
_KINK = 8.0  # a continuation whose ln prior is lower by this is another stream, however strong
_MOST_ROUNDS = 16
_LONGEST = 320.0  # deg


def grow(
    start: Grown, view: Callable[[Grown], Scene], max_gap: float, margin: float = 0.0
) -> tuple[Grown, Scene] | None:
    """Fit and extend a stream in the scenes that `view` gives. None if nothing is left of it.

    Each step must add more to ln L than the freedom that it takes costs, by `margin`.
    """
    for remaining in range(_MOST_ROUNDS, -1, -1):
        scene = view(start)
        if not (fitted := refine(start.stream, scene, 6)):
            return None
        stream, unfinished = fitted, False
        for side in (-1, 1) if remaining and np.ptp(stream.ends) < _LONGEST else ():
            while _room(stream, scene, side) and (
                longer := _extended(stream, scene, side, max_gap, margin)
            ):
                stream = longer
            unfinished |= not _room(stream, scene, side)
        members, p = members_of(stream, scene, LEAST_PROBABILITY)
        if len(p) < 3:
            return None
        if not unfinished:
            break
        start = Grown(reframed(stream, members, p), 0.0, members, p)
        if remaining:
            del scene  # before the next is read
    return Grown(stream, score(stream, scene.stars), members, p, scene.exposure(stream)), scene


def _room(stream: Stream, scene: Scene, side: int) -> bool:
    """Whether the scene shows enough of what lies ahead, or all that there is."""
    lane, end = scene.coverage.lane, stream.ends[side > 0]
    last = lane.end if side > 0 else lane.start
    ahead = ALONG.place(np.clip(end + side * np.arange(_ENOUGH), lane.start, lane.end))
    astray = np.abs(ahead.of(stream.path.mean - lane.path)) + 3 * ahead.of(stream.widths) + 1
    covered = scene.coverage.grid[np.abs(BINS - last) < 3].any()
    return (astray < ahead.of(lane.reach)).all() and (abs(last - end) >= _ENOUGH or not covered)


def _extended(
    stream: Stream, scene: Scene, side: int, max_gap: float, margin: float
) -> Stream | None:
    """The stream with the best continuation on one side, if that pays."""
    end = stream.ends[side > 0]
    beyond = side * (BINS - end) > 0
    bins = np.flatnonzero(beyond & (np.abs(BINS - end) < AHEAD))[::side]
    for trial in _continuations(stream, scene, bins, max_gap):
        if (longer := refine(trial, scene, 4)) and longer.strain - stream.strain < _KINK:
            gain = evidence(longer, scene.stars, beyond) - max(longer.cost - stream.cost, 0)
            if gain > margin and np.ptp(longer.ends) > np.ptp(stream.ends):
                return longer
    return None


def _continuations(stream: Stream, scene: Scene, bins: np.ndarray, max_gap: float) -> list[Stream]:
    """Starts for a longer fit: the best of many continuations that the present fit allows."""
    exposure = scene.exposure(stream)
    stars, odds = trial_odds(stream, scene.comoving, bins)
    if not len(stars):
        return []
    order = np.abs(stars.bin - bins[0])
    in_bin = (order[:, None] == np.arange(len(bins))).astype(np.float32)
    seen = exposure * (stream.density > 0)
    mean = seen @ stream.density / max(seen.sum(), 1e-9)
    # A stream may go on more thinly than it has run so far.
    levels = [level for level in (0.8 * mean, 0.25 * mean) if level > 1] or [0.8 * mean]
    options = []
    for level in levels:
        totals = np.cumsum(np.log1p(level * odds) @ in_bin - level * exposure[bins], axis=1)
        after_gap = np.column_stack([np.zeros(len(totals)), -GAP - totals[:, :-1]])
        after_gap[:, int(max_gap) + 1 :] = -np.inf
        reached = totals + np.maximum.accumulate(after_gap, axis=1)
        # The best near continuation is tried too, as a far one is more often chance.
        for last in {len(bins), len(bins) // 2} - {0}:
            trial, end = np.unravel_index(reached[:, :last].argmax(), (len(reached), last))
            first = after_gap[trial, : end + 1].argmax()
            options.append((reached[trial, end], level, trial, first, end))

    if max(options)[0] < _PROMISING:
        return []
    known, p = members_of(stream, scene, LEAST_PROBABILITY)
    both, starts = Stars.joined([known, stars]).seen_from(stream.frame), []
    for gain, level, trial, first, end in sorted(set(options), reverse=True)[:3]:
        if gain > _PROMISING:
            density = stream.density.copy()
            density[bins[first : end + 1]] = level
            weights = np.r_[p, probability(odds[trial] * density[stars.bin])]
            starts.append(with_curves(replace(stream, density=density), both, weights, weights))
    return starts
