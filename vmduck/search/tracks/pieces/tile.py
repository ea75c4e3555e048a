"""From seeds to the distinct pieces of one tile."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from vmduck.search.tracks.pieces.clumps import Clump, background_factor, clump_of, crosses
from vmduck.search.tracks.pieces.crowds import thinned
from vmduck.search.tracks.pieces.evidence import weigh
from vmduck.search.tracks.pieces.field import PM_DENSITY, REST_DENSITY, Visibility, X, Y
from vmduck.search.tracks.pieces.fitting import fit_track
from vmduck.search.tracks.pieces.overlap import covers, similar_motion
from vmduck.search.tracks.pieces.scan import best_distinct, scan
from vmduck.search.tracks.pieces.track import Seed, Track

STRONG = 80.0  # a fit with a higher score is probably real
# Rounds of fitting, and the share of the least score kept that a seed needs after them.
_STAGES = ((1, 0.65), (2, 1.15), (2, 1.15))
_LEARNED = 0.01  # a stream with this share of all stars can become part of the background
_FAINTER = 10.0  # how much the background is lowered while a seed of such a stream settles
_BATCH = 16
_MOST, _MOST_WEAK = 40, 20  # pieces kept
_STRIP, _MOST_IN_STRIPS = 3.0, 0.25  # a strip's half-width in widths; their share of all stars


@dataclass(frozen=True)
class Piece:
    score: float  # twice the ln likelihood ratio
    track: Track
    rows: np.ndarray  # the stars of the field that lie near it
    probability: np.ndarray  # of their belonging to it


def find_tracks(
    field_without: Callable[[np.ndarray], np.ndarray],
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
) -> tuple[list[Piece], list[Clump]]:
    """The distinct pieces and clumps of a tile, from `seeds` and the best lines of a scan.

    `field_without(strips)` gives the field, with a background learned from the other stars.
    """
    rows, stars = thinned(field := field_without(np.zeros(n_stars, bool)), selection, seed)
    lines = []
    progress(0.3)
    if scan_seeds:
        lines = best_distinct(scan(stars, selection, min_speed, threads), scan_seeds)
    if rich := _rich([*lines[:_BATCH], *seeds[:_BATCH]], stars, selection, n_stars):
        rows, stars = thinned(field_without(_strips(rich, field)), selection, seed)
    del field
    tracks = _fitted([*lines, *seeds], stars, selection, min_score, threads, progress)
    pieces, clumps = _separate(tracks, stars, selection, min_score, min_speed)
    pieces = [replace(piece, rows=rows[piece.rows]) for piece in pieces]
    return sorted(pieces, key=lambda piece: -piece.score), clumps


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


def _strips(tracks: Sequence[Track], field: np.ndarray) -> np.ndarray:
    strips = np.zeros(len(field), dtype=bool)
    for track in tracks:
        wider = strips.copy()
        wider[track.near(field, _STRIP * track.width)] = True
        strips = wider if wider.mean() < _MOST_IN_STRIPS else strips
    return strips


def _fitted(
    seeds: Sequence[Seed],
    field: np.ndarray,
    selection: Visibility,
    min_score: float,
    threads: int,
    progress: Callable[[float], None],
) -> list[Track]:
    """Fit every seed that does not lie along a strong fit already made. The best come first."""

    def fit(seed: Seed) -> tuple[Track, float]:
        track = Track.from_seed(seed, selection)
        if any(covers(other, seed, selection) for other in strong):
            return track, 0.0
        return _improved(track, field, selection, min_score)

    fits: list[tuple[Track, float]] = []
    strong: list[Track] = []
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(seeds), _BATCH):  # so the result does not depend on `threads`
            progress(0.5 + 0.4 * start / len(seeds))
            batch = list(pool.map(fit, seeds[start : start + _BATCH]))
            strong += [track for track, score in batch if score > 2 * STRONG]
            fits += batch
    # One wide fit to two crossing streams can outscore either, so the thin ones go first.
    fits.sort(key=lambda fit: -fit[1] / fit[0].width ** 0.25)
    return [track for track, score in fits if score > min_score]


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


def _separate(
    tracks: Sequence[Track], field: np.ndarray, selection: Visibility, least: float, slowest: float
) -> tuple[list[Piece], list[Clump]]:
    """Accept each track in turn, and count it as background for those that follow.

    A duplicate then has nothing left to explain, while a crossing stream keeps its own stars.
    A clump becomes background too. The field is changed.
    """
    found, clumps = list[Piece](), list[Clump]()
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
        probability = evidence.odds / (1 + evidence.odds)
        found.append(Piece(evidence.score, track, evidence.rows, probability))
        if sum(one.score <= STRONG for one in found) == _MOST_WEAK or len(found) == _MOST:
            break
    return found, clumps
