"""Follow a stream from both ends for as long as the stars support it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vmduck.search.tracks.model.density import GAP
from vmduck.search.tracks.model.fit import (
    LaneStars,
    members_of,
    probability,
    refine,
    reframed,
    with_track,
)
from vmduck.search.tracks.model.significance import evidence, score
from vmduck.search.tracks.model.stars import ALONG, BINS, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.whole.trials import trial_odds

AHEAD = 18.0  # deg beyond an end that one step looks
_ENOUGH = 11  # deg of that, without which the stars are read again
LEAST_PROBABILITY = 0.01
_PROMISING = 3.5  # ln L of a continuation that is worth a fit
_KINK = 8.0  # a continuation whose ln prior is lower by this is another stream, however strong
_MOST_ROUNDS = 16
_LONGEST = 320.0  # deg


def grow(
    start: StreamFit, view: Callable[[StreamFit], LaneStars], max_gap: float, margin: float = 0.0
) -> tuple[StreamFit, LaneStars] | None:
    """Fit and extend a stream in the lanes that `view` gives. None if nothing is left of it.

    Each step must add more to ln L than the freedom that it takes costs, by `margin`.
    """
    for remaining in range(_MOST_ROUNDS, -1, -1):
        lane_stars = view(start)
        if not (fitted := refine(start.stream, lane_stars, 6)):
            return None
        stream, unfinished = fitted, False
        for side in (-1, 1) if remaining and np.ptp(stream.ends) < _LONGEST else ():
            while _room(stream, lane_stars, side) and (
                longer := _extended(stream, lane_stars, side, max_gap, margin)
            ):
                stream = longer
            unfinished |= not _room(stream, lane_stars, side)
        members, p = members_of(stream, lane_stars, LEAST_PROBABILITY)
        if len(p) < 3:
            return None
        if not unfinished:
            break
        start = StreamFit(reframed(stream, members, p), 0.0, members, p)
        if remaining:
            del lane_stars  # before the next is read
    own = score(stream, lane_stars.core(stream, stream.density > 0))
    return StreamFit(stream, own, members, p, lane_stars.exposure(stream)), lane_stars


def _room(stream: Stream, lane_stars: LaneStars, side: int) -> bool:
    """Whether the lane shows enough of what lies ahead, or all that there is."""
    lane, end = lane_stars.coverage.lane, stream.ends[side > 0]
    last = lane.end if side > 0 else lane.start
    ahead = ALONG.place(np.clip(end + side * np.arange(_ENOUGH), lane.start, lane.end))
    astray = (
        np.abs(ahead.of(stream.profile.path.mean - lane.path))
        + 3 * ahead.of(stream.profile.widths)
        + 1
    )
    covered = lane_stars.coverage.grid[np.abs(BINS - last) < 3].any()
    return (astray < ahead.of(lane.reach)).all() and (abs(last - end) >= _ENOUGH or not covered)


def _extended(
    stream: Stream, lane_stars: LaneStars, side: int, max_gap: float, margin: float
) -> Stream | None:
    """The stream with the best continuation on one side, if that pays."""
    end = stream.ends[side > 0]
    beyond = side * (BINS - end) > 0
    bins = np.flatnonzero(beyond & (np.abs(BINS - end) < AHEAD))[::side]
    for trial in _continuations(stream, lane_stars, bins, max_gap):
        if (longer := refine(trial, lane_stars, 4)) and stream.ln_prior - longer.ln_prior < _KINK:
            gain = evidence(longer, lane_stars.core(longer, beyond), beyond)
            gain -= max(longer.cost - stream.cost, 0)
            if gain > margin and np.ptp(longer.ends) > np.ptp(stream.ends):
                return longer
    return None


def _continuations(
    stream: Stream, lane_stars: LaneStars, bins: np.ndarray, max_gap: float
) -> list[Stream]:
    """Starts for a longer fit: the best of many continuations that the present fit allows."""
    exposure = lane_stars.exposure(stream)
    stars, odds = trial_odds(stream, lane_stars.comoving, bins)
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
    known, p = members_of(stream, lane_stars, LEAST_PROBABILITY)
    both, starts = Stars.joined([known, stars]).seen_from(stream.frame), []
    for gain, level, trial, first, end in sorted(set(options), reverse=True)[:3]:
        if gain > _PROMISING:
            density = stream.density.copy()
            density[bins[first : end + 1]] = level
            weights = np.r_[p, probability(odds[trial] * density[stars.bin])]
            starts.append(with_track(replace(stream, density=density), both, weights))
    return starts
