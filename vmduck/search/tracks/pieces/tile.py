"""From seeds to the distinct streams of one patch."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from vmduck.search.tracks.pieces.clumps import Clump, background_factor, clump_of, crosses
from vmduck.search.tracks.pieces.crowds import thinned
from vmduck.search.tracks.pieces.evidence import Evidence, weigh
from vmduck.search.tracks.pieces.field import PM_DENSITY, REST_DENSITY, Visibility, X, Y
from vmduck.search.tracks.pieces.fitting import fit_track
from vmduck.search.tracks.pieces.overlap import beside, covers, similar_motion
from vmduck.search.tracks.pieces.restarts import restarts
from vmduck.search.tracks.pieces.scan import best_distinct, scan
from vmduck.search.tracks.pieces.track import Seed, Track

STRONG = 80.0  # a fit with a higher score is probably real
_RAISES_BACKGROUND = 300.0  # one above this pays for a new background
# Rounds of fitting, and the share of the least score kept that a seed needs after them.
_STAGES = ((1, 0.65), (2, 1.15), (2, 1.15))
_CERTAIN = 130.0  # seeds along a fit with this score are not tried
_WORTH_RESTARTS, _RESTARTED = 50.0, 16  # a score; the most fits
_LEARNED = 0.01  # a stream with this share of all stars can become part of the background
_FAINTER = 10.0  # how much the background is lowered while a seed of such a stream settles
_BATCH = 16
_MOST, _MOST_WEAK = 40, 20  # fits kept
_STRIP, _MOST_IN_STRIPS = 3.0, 0.25  # a strip's half-width in widths; their share of all stars


@dataclass(frozen=True)
class Fit:
    score: float  # twice the ln likelihood ratio
    components: list[Track]  # the stream, then any fits beside it, such as spurs
    rows: np.ndarray  # the stars of the field that lie near the first
    odds: np.ndarray  # of their belonging to it
    n_stars: int  # in the field

    @property
    def probability(self) -> np.ndarray:
        """(n_stars,) of belonging to the first component."""
        probability = np.zeros(self.n_stars)
        probability[self.rows] = self.odds / (1 + self.odds)
        return probability


@dataclass
class _Accepted:
    track: Track
    evidence: Evidence
    score: float  # with that of its neighbours
    neighbours: list[Track]


def find_tracks(
    field_without: Callable[[np.ndarray, np.ndarray], np.ndarray],
    n_stars: int,
    selection: Visibility,
    seeds: Sequence[Seed],
    *,
    scan_seeds: int,
    min_score: float,
    min_speed: float,
    threads: int,
    seed: int = 0,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[list[Fit], list[Clump]]:
    """The distinct tracks and clumps of a patch, from `seeds` and the best lines of a scan.

    `field_without(members, strips)` gives the field with a fitted background. A strong stream
    raises its own background, so that is fitted again: the flows without the stars in `strips`,
    whatever their motion, and the star counts without each star's chance of being in `members`.
    """
    chance, strips = np.zeros(n_stars), np.zeros(n_stars, dtype=bool)
    rows, stars = thinned(field := field_without(chance, strips), selection, seed)
    lines = []
    progress(0.3)
    if scan_seeds:
        lines = best_distinct(scan(stars, selection, min_speed, threads), scan_seeds)
    if rich := _rich([*lines[:_BATCH], *seeds[:_BATCH]], stars, selection, n_stars):
        strips = _with_strips(strips, rich, field)
        rows, stars = thinned(field := field_without(chance, strips), selection, seed)
    tracks = grow([*lines, *seeds], stars, selection, min_score, threads, progress)
    clumps: list[Clump] = []
    found = _separate(tracks, stars, selection, clumps, min_score, min_speed)
    if strong := [one for one in found if one.score > _RAISES_BACKGROUND]:
        for one in strong:
            chance = np.maximum(chance, _finish(one, rows, n_stars).probability)
        strips = _with_strips(strips, [one.track for one in strong], field)
        del field
        rows, stars = thinned(field_without(chance, strips), selection, seed)
        stars[:, REST_DENSITY] *= background_factor(clumps, stars[:, X], stars[:, Y])
        tracks = [track for one in found for track in (one.track, *one.neighbours)]
        tracks = [fit_track(track, stars, selection, rounds=1)[0] for track in tracks]
        found = _separate(tracks, stars, selection, clumps, min_score, min_speed)
    fits = [_finish(one, rows, n_stars) for one in found]
    return sorted(fits, key=lambda fit: -fit.score), clumps


def _rich(
    seeds: Sequence[Seed], field: np.ndarray, selection: Visibility, n_stars: int
) -> list[Track]:
    """Tracks with so many stars that the background may have learned their motion.

    A loose seed of one then explains nothing, so it first settles on a fainter background.
    """
    faint = field.copy()
    faint[:, PM_DENSITY] /= _FAINTER
    rich: list[Track] = []
    for seed in seeds:
        if any(covers(other, seed, selection) for other in rich):
            continue
        track = fit_track(Track.from_seed(seed, selection), faint, selection, rounds=1)[0]
        # At the density that it took there, it would fit best where no stars are seen.
        track = replace(track, density=track.density / _FAINTER)
        track, score = fit_track(track, field, selection, rounds=2)
        if score > STRONG and track.density @ track.exposure(selection) > _LEARNED * n_stars:
            rich.append(track)
    return rich


def _with_strips(strips: np.ndarray, tracks: Sequence[Track], field: np.ndarray) -> np.ndarray:
    for track in tracks:
        wider = strips.copy()
        wider[track.near(field, _STRIP * track.width)] = True
        strips = wider if wider.mean() < _MOST_IN_STRIPS else strips
    return strips


def grow(
    seeds: Sequence[Seed],
    field: np.ndarray,
    selection: Visibility,
    min_score: float,
    threads: int,
    progress: Callable[[float], None] = lambda _: None,
) -> list[Track]:
    """Fit every seed that does not lie along a strong fit already made. The best come first."""

    def fit(seed: Seed) -> tuple[Track, float]:
        track = Track.from_seed(seed, selection)
        if any(covers(other, seed, selection) for other in strong):
            return track, 0.0
        return _improved(track, field, selection, min_score)

    def refit(start: Track) -> tuple[Track, float]:
        return _improved(start, field, selection, min_score)

    fits: list[tuple[Track, float]] = []
    strong: list[Track] = []
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(seeds), _BATCH):  # so the result does not depend on `threads`
            progress(0.5 + 0.4 * start / len(seeds))
            batch = seeds[start : start + _BATCH]
            for seed, (track, score) in zip(batch, list(pool.map(fit, batch)), strict=True):
                fits.append((track, score))
                if score > _CERTAIN and not any(covers(other, seed, selection) for other in strong):
                    strong.append(track)
        best: list[Track] = []
        for track in _best_first(fits, _WORTH_RESTARTS):
            if len(best) < _RESTARTED and not any(beside(other, track) for other in best):
                best.append(track)
        fits += pool.map(refit, [start for track in best for start in restarts(track, selection)])
    return _best_first(fits, min_score)


def _improved(
    track: Track, field: np.ndarray, selection: Visibility, min_score: float
) -> tuple[Track, float]:
    """The best stage of a fit, and its score. A fit may swell into an error of the background."""
    best = track, 0.0
    for rounds, promising in _STAGES:
        track, score = fit_track(track, field, selection, rounds=rounds)
        if score < promising * min_score:
            break
        if rounds > 1 or score > STRONG:
            score = weigh(track, field, selection).score
            best = max(best, (track, score), key=lambda one: one[1])
            if score < max(min(promising, 1) * min_score, best[1]):
                break
    return best


def _best_first(fits: Sequence[tuple[Track, float]], least: float) -> list[Track]:
    return [track for track, score in sorted(fits, key=lambda fit: -fit[1]) if score > least]


def _separate(
    tracks: Sequence[Track],
    field: np.ndarray,
    selection: Visibility,
    clumps: list[Clump],
    least: float,
    slowest: float,
) -> list[_Accepted]:
    """Accept each track in turn, and count it as background for those that follow.

    A duplicate then has nothing left to explain, while a crossing stream keeps its own stars.
    Any clump that turns up is added to `clumps`, and to the background. The field is changed.
    """
    found: list[_Accepted] = []
    for track in tracks:
        if any(similar_motion(one.track, track) for one in found) or crosses(track, clumps):
            track, score = fit_track(track, field, selection, rounds=1)  # it may go its own way
            if score < least:
                continue
        evidence = weigh(track, field, selection)
        if clump := clump_of(track, evidence, field):
            field[:, REST_DENSITY] *= background_factor([clump], field[:, X], field[:, Y])
            clumps.append(clump)
            track = fit_track(track, field, selection, rounds=2)[0]
            evidence = weigh(track, field, selection)
        if evidence.score <= least or np.hypot(*track.middle_pm(selection)) < slowest:
            continue
        evidence.add_to(field)
        for one in found:
            if one.score > STRONG and beside(one.track, track):
                one.neighbours.append(track)
                one.score += evidence.score - least
                break
        else:
            found.append(_Accepted(track, evidence, evidence.score, []))
        if sum(one.score <= STRONG for one in found) == _MOST_WEAK or len(found) == _MOST:
            break
    return found


def _finish(one: _Accepted, rows: np.ndarray, n_stars: int) -> Fit:
    near, odds = rows[one.evidence.rows], one.evidence.odds
    return Fit(one.score, [one.track, *one.neighbours], near, odds, n_stars)
