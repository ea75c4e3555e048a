"""Test a target against copies of its own field in which nothing thin is left.

Each copy has the stars' positions shuffled across the track, or around the cluster. It is searched
just as the real field is, so the comparison counts exactly the trials that were made. Anything
broader than the field, such as an error of the background, is in the copies too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy.special import logsumexp
from scipy.stats import gumbel_r

from vmduck.search.tracks.model.angles import frame_angles
from vmduck.search.tracks.model.density import Coverage
from vmduck.search.tracks.model.fit import (
    LaneStars,
    members_of,
    probability,
    refine,
    with_population,
    with_track,
)
from vmduck.search.tracks.model.significance import score
from vmduck.search.tracks.model.stars import FramedStars, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.targeted.guesses import Target
from vmduck.search.tracks.whole.growth import LEAST_PROBABILITY
from vmduck.search.tracks.whole.trials import trial_odds

COPIES = 50
_LEVELS = np.array([0.7, 2.0, 6.0])  # stars a degree
_DENSITIES = np.geomspace(0.02, 200, 60)  # the same, for an upper limit
_CONFIDENCE = 0.95
_FITTED = 2  # of the guesses, the best, which learn a sequence
_STRETCH = 2.0  # deg within which stars change places
_LEAST_SEEN, _FEWEST = 1.5, 100  # deg of track, and stars in its lane
_LEAST_SCALE = 1.5  # of the copies' ln L, which a lucky few must not narrow


@dataclass(frozen=True)
class Outcome:
    seen: float  # degrees of its track that have searched stars
    fit: StreamFit | None = None
    false_alarm: float = np.nan  # the chance that a field without it does as well
    limit: float = np.nan  # on its searched stars a degree


def search_target(target: Target, stars: Stars, seed: int) -> Outcome:
    """`stars` are the searched stars of the target's lane."""
    if len(stars) < _FEWEST:
        return Outcome(0.0)
    guesses = target.guesses(stars)
    lengths = [_seen(guess, stars) for guess in guesses]
    if max(lengths) < _LEAST_SEEN:
        return Outcome(max(lengths))
    best = _best_start(target, stars, lengths)
    copies = [_best_start(target, copy, lengths).score for copy in _copies(target, stars, seed)]
    limit = (
        _upper_limit(guesses, _comoving(target, stars), lengths) if target.has_motion else np.nan
    )
    return Outcome(max(lengths), _fitted(best, stars), _false_alarm(best.score, copies), limit)


def _best_start(target: Target, stars: Stars, lengths: list[float]) -> StreamFit:
    """Its score is ln L, averaged over the tracks and densities that its guess allows."""
    near, tried = _comoving(target, stars), []
    for guess, length in zip(target.guesses(stars), cycle(lengths)):
        framed, odds = _trials(guess, near)
        tried.append((_gains(odds, length).max(), guess, framed, odds, length))
    tried.sort(key=lambda one: -one[0])
    return max((_start(stars, *one[1:]) for one in tried[:_FITTED]), key=lambda one: one.score)


def _start(
    field: Stars, guess: Stream, stars: FramedStars, odds: np.ndarray, length: float
) -> StreamFit:
    gains, stream = _gains(odds, length), guess
    level, trial = np.unravel_index(gains.argmax(), gains.shape)
    if len(stars) < 3:
        return StreamFit(guess, float(gains.max()), stars, np.zeros(len(stars)))
    plain = odds / guess.trait_density(stars)
    for _ in range(3):
        p = probability(_LEVELS[level] * plain[trial] * stream.trait_density(stars))
        stream = with_population(stream, stars, p, steps=1)
    gains = _gains(plain * stream.trait_density(stars), length)
    stream = with_track(replace(stream, density=_LEVELS[level] * guess.density), stars, p)
    # Dust and scans put lines into the counts, so an excess of stars of any motion is discounted.
    strip = field.take(stream.lane(0.0, 0.0).holds(field.direction)).seen_from(stream.frame)
    counted = np.log1p(stream.density[strip.bin] * stream.terms(strip).prior_odds).sum()
    excess = max(counted - _LEVELS[level] * length, 0)
    mean = logsumexp(gains) - np.log(gains.size)
    return StreamFit(stream, float(mean - stream.population_penalty - excess), stars, p)


def _gains(odds: np.ndarray, length: float, levels: np.ndarray = _LEVELS) -> np.ndarray:
    """(levels, trials) ln L."""
    odds = odds.astype(np.float32)
    return np.array([np.log1p(level * odds).sum(1) - level * length for level in levels.tolist()])


def _fitted(start: StreamFit, stars: Stars) -> StreamFit | None:
    if start.p.sum() < 2:
        return None
    lane_stars = LaneStars.of(start.stream.lane(2.0, 0.0), stars, start)
    if not (stream := refine(start.stream, lane_stars, 6)):
        return None
    members, p = members_of(stream, lane_stars, LEAST_PROBABILITY)
    found = StreamFit(
        stream, score(stream, lane_stars.stars), members, p, lane_stars.exposure(stream)
    )
    return found if len(p) >= 3 else None


def _comoving(target: Target, stars: Stars) -> Stars:
    """A quick cut that spares a cluster's many guesses most of the stars."""
    if not target.is_cluster:
        return stars
    pm, dec = target.points[0, 2:], target.points[0, 1]
    slack = (np.hypot(*pm) + 3) * (0.4 + 0.1 * abs(np.tan(np.radians(dec))))
    reach = slack + 3 * np.sqrt(target.pm_tolerance**2 + stars.pm_covariance[:, :2].max(axis=1))
    return stars.take(np.hypot(*(stars.pm - pm).T) < reach)


def _trials(guess: Stream, stars: Stars) -> tuple[FramedStars, np.ndarray]:
    lane = replace(
        guess.lane(0.0, 0.0),
        reach=2.5 * np.sqrt(guess.profile.path.variance + guess.profile.width_deg**2),
    )
    framed = stars.take(lane.holds(stars.direction)).seen_from(guess.frame)
    return trial_odds(guess, framed, np.flatnonzero(guess.density))


def _seen(guess: Stream, stars: Stars) -> float:
    lane = guess.lane(2.0, 0.0)
    framed = stars.take(lane.holds(stars.direction)).seen_from(guess.frame)
    coverage = Coverage.of(lane, framed, np.ones(len(framed)))
    return float(coverage.along(guess.profile.path.mean, guess.profile.widths) @ guess.density)


def _copies(target: Target, stars: Stars, seed: int) -> Iterator[Stars]:
    frame = target.lane().frame
    phi1, phi2 = frame_angles(frame, stars.direction)
    group = (np.hypot(phi1, phi2) if target.is_cluster else phi1) // _STRETCH
    order, rows = np.argsort(group, kind="stable"), np.empty(len(stars), np.intp)
    rng = np.random.default_rng(seed)
    for _ in range(COPIES):
        rows[order] = np.argsort(group + rng.random(len(stars)))
        yield stars.in_places_of(rows, frame)


def _false_alarm(found: float, copies: list[float]) -> float:
    """Counted where the copies reach so high, and beyond that from the tail of their best half."""
    half, best = np.quantile(copies, [0.5, 0.9])
    scale = max((best - half) / (gumbel_r.ppf(0.9) - gumbel_r.ppf(0.5)), _LEAST_SCALE)
    tail = gumbel_r.sf((found - half) / scale + gumbel_r.ppf(0.5))
    return float(max(np.mean(np.array(copies) >= found), tail))


def _upper_limit(guesses: list[Stream], stars: Stars, lengths: list[float]) -> float:
    """With a flat prior on the density, and every track that the guesses allow equally likely."""
    logs = []
    for guess, length in zip(guesses, lengths, strict=True):
        if length >= _LEAST_SEEN:
            odds = _trials(guess, stars)[1]
            logs.append(logsumexp(_gains(odds, length, _DENSITIES), axis=1) - np.log(len(odds)))
    weights = logsumexp(logs, axis=0) + np.log(_DENSITIES)  # the steps grow with the density
    below = np.cumsum(np.exp(weights - logsumexp(weights)))
    return float(_DENSITIES[min(int(np.searchsorted(below, _CONFIDENCE)) + 1, len(below) - 1)])
