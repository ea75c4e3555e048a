"""From seeds to the distinct streams of one patch."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.evidence import Evidence, weigh
from vmduck.search.tracks.field import Visibility
from vmduck.search.tracks.fitting import fit_track
from vmduck.search.tracks.model import Seed, Track
from vmduck.search.tracks.overlap import beside, covers, similar_motion
from vmduck.search.tracks.scan import best_distinct, scan

STRONG = 80.0  # a score above this pays for a new background
_PROMISING = (0.65, 0.9)  # of the least score kept: a seed goes on only while above these
_BATCH = 16
_MAX_FITS = 40
_STRIP, _MOST_IN_STRIPS = 3.0, 0.25  # a strip's half-width in widths; their share of all stars


@dataclass(frozen=True)
class Fit:
    score: float  # twice the ln likelihood ratio
    components: list[Track]  # the stream, then any fits beside it, such as spurs
    probability: np.ndarray  # (n,) of belonging to the first, for every star of the field


@dataclass
class _Found:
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
) -> list[Fit]:
    """The distinct tracks of a patch, from `seeds` and the best `scan_seeds` lines of a scan.

    `field_without(members, strips)` gives the field with a fitted background. A strong stream
    raises its own background, so that is fitted again: the flows without the stars in `strips`,
    whatever their motion, and the star counts without each star's chance of being in `members`.
    """
    chance, strips = np.zeros(n_stars), np.zeros(n_stars, dtype=bool)
    stars = field_without(chance, strips)
    scanned = scan(stars, selection, min_speed, threads) if scan_seeds else []
    seeds = [*best_distinct(scanned, scan_seeds), *seeds]
    tracks = grow(seeds, stars, selection, min_score, threads)
    found = _separate(tracks, stars, selection, min_score, min_speed)
    if strong := [one for one in found if one.score > STRONG]:
        for one in strong:
            chance = np.maximum(chance, _finish(one, n_stars).probability)
            wider = strips.copy()
            wider[one.track.near(stars, _STRIP * one.track.width)] = True
            strips = wider if wider.mean() < _MOST_IN_STRIPS else strips
        stars = field_without(chance, strips)
        tracks = [track for one in found for track in (one.track, *one.neighbours)]
        tracks = [fit_track(track, stars, selection, rounds=1)[0] for track in tracks]
        found = _separate(tracks, stars, selection, min_score, min_speed)
    fits = [_finish(one, n_stars) for one in found]
    return sorted(fits, key=lambda fit: -fit.score)


def grow(
    seeds: Sequence[Seed], field: np.ndarray, selection: Visibility, min_score: float, threads: int
) -> list[Track]:
    """Fit every seed that does not lie along a strong fit already made. The best come first."""

    def fit(seed: Seed) -> tuple[Track, float]:
        track = Track.from_seed(seed, selection)
        if any(covers(other, seed, selection) for other in strong):
            return track, 0.0
        track, score = fit_track(track, field, selection, rounds=1)
        for promising in _PROMISING:
            if score > promising * min_score:
                track, score = fit_track(track, field, selection, rounds=2)
        return track, score

    fits: list[tuple[Track, float]] = []
    strong: list[Track] = []
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(seeds), _BATCH):  # so the result does not depend on `threads`
            batch = seeds[start : start + _BATCH]
            for seed, (track, score) in zip(batch, list(pool.map(fit, batch)), strict=True):
                if score > min_score:
                    fits.append((track, score))
                if score > STRONG and not any(covers(other, seed, selection) for other in strong):
                    strong.append(track)
    return [track for track, _ in sorted(fits, key=lambda fit: -fit[1])]


def _separate(
    tracks: Sequence[Track], field: np.ndarray, selection: Visibility, least: float, slowest: float
) -> list[_Found]:
    """Accept each track in turn, and count it as background for those that follow.

    A duplicate then has nothing left to explain, while a crossing stream keeps its own stars.
    """
    found: list[_Found] = []
    for track in tracks:
        evidence = weigh(track, field, selection)
        shares_stars = any(similar_motion(one.track, track) for one in found)
        if shares_stars and evidence.score > 0.7 * least:  # it may now go its own way
            track, _ = fit_track(track, field, selection, rounds=2)
            evidence = weigh(track, field, selection)
        if evidence.score <= least or np.hypot(*track.middle_pm(selection)) < slowest:
            continue
        field = evidence.added_to(field)
        for one in found:
            if one.score > STRONG and beside(one.track, track):
                one.neighbours.append(track)
                one.score += evidence.score - least
                break
        else:
            found.append(_Found(track, evidence, evidence.score, []))
        if len(found) == _MAX_FITS:
            break
    return found


def _finish(one: _Found, n_stars: int) -> Fit:
    probability = np.zeros(n_stars)
    probability[one.evidence.rows] = one.evidence.odds / (1 + one.evidence.odds)
    return Fit(one.score, [one.track, *one.neighbours], probability)
