"""Follow a stream from both ends for as long as the stars support it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from vmduck.search.tracks.whole.curves import Curve, Places
from vmduck.search.tracks.whole.density import GAP
from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.refining import (
    Scene,
    members_of,
    probability,
    refine,
    reframed,
    with_curves,
)
from vmduck.search.tracks.whole.significance import evidence, score
from vmduck.search.tracks.whole.stars import ALONG, BINS, Ribbon, Stars
from vmduck.search.tracks.whole.stream import MOTION_PRIOR, PATH_PRIOR, Grown, Stream

AHEAD = 18.0  # deg beyond an end that one step looks
_ENOUGH = 11  # deg of that, without which the stars are read again
LEAST_PROBABILITY = 0.01
_TRIALS, _MOST_WORK = 512, 400_000  # continuations tried; those times the stars
_PROMISING = 3.5  # ln L of a continuation that is worth a fit
_KINK = 8.0  # a continuation whose ln prior is lower by this is another stream, however strong
_MOST_ROUNDS = 16
_LONGEST = 320.0  # deg


def grow(
    start: Grown, view: Callable[[Grown], Scene], max_gap: float
) -> tuple[Grown, Scene] | None:
    """Fit and extend a stream in the scenes that `view` gives. None if nothing is left of it.

    Each step must add more to ln L than the freedom that it takes costs.
    """
    for remaining in range(_MOST_ROUNDS, -1, -1):
        scene = view(start)
        if not (fitted := refine(start.stream, scene, 6)):
            return None
        stream, unfinished = fitted, False
        for side in (-1, 1) if remaining and np.ptp(stream.ends) < _LONGEST else ():
            while _room(stream, scene, side) and (
                longer := _extended(stream, scene, side, max_gap)
            ):
                stream = longer
            unfinished |= not _room(stream, scene, side)
        members, p = members_of(stream, scene, LEAST_PROBABILITY)
        if len(p) < 3:
            return None
        if not unfinished:
            break
        start = Grown(reframed(stream, members, p), 0.0, members, p)
    return Grown(stream, score(stream, scene.stars), members, p, scene.exposure(stream)), scene


def _room(stream: Stream, scene: Scene, side: int) -> bool:
    """Whether the scene shows enough of what lies ahead, or all that there is."""
    lane, end = scene.coverage.lane, stream.ends[side > 0]
    last = lane.end if side > 0 else lane.start
    ahead = ALONG.place(np.clip(end + side * np.arange(_ENOUGH), lane.start, lane.end))
    astray = np.abs(ahead.of(stream.path.mean - lane.path)) + 3 * ahead.of(stream.widths) + 1
    covered = scene.coverage.grid[np.abs(BINS - last) < 3].any()
    return (astray < ahead.of(lane.reach)).all() and (abs(last - end) >= _ENOUGH or not covered)


def _extended(stream: Stream, scene: Scene, side: int, max_gap: float) -> Stream | None:
    """The stream with the best continuation on one side, if that pays."""
    end = stream.ends[side > 0]
    beyond = side * (BINS - end) > 0
    bins = np.flatnonzero(beyond & (np.abs(BINS - end) < AHEAD))[::side]
    for trial in _continuations(stream, scene, bins, max_gap):
        if (longer := refine(trial, scene, 4)) and longer.strain - stream.strain < _KINK:
            gain = evidence(longer, scene.stars, beyond) - max(longer.cost - stream.cost, 0)
            if gain > 0 and np.ptp(longer.ends) > np.ptp(stream.ends):
                return longer
    return None


def _continuations(stream: Stream, scene: Scene, bins: np.ndarray, max_gap: float) -> list[Stream]:
    """Starts for a longer fit: the best of many continuations that the present fit allows."""
    exposure = scene.exposure(stream)
    stars, weight = _ahead(stream, scene.comoving, bins)
    if not len(stars):
        return []
    odds = weight * _trial_densities(
        stream, stars, int(np.clip(_MOST_WORK // len(stars), 8, _TRIALS))
    )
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


def _ahead(stream: Stream, stars: Ribbon, bins: np.ndarray) -> tuple[Ribbon, np.ndarray]:
    """The stars that a continuation could take, and their odds for a unit phase-space density."""
    (miss1, miss2), (variance1, variance2) = stream.pm_misses(stars), stream.pm_variances(stars)
    doubt1, doubt2 = (stars.at.of(curve.variance) for curve in stream.motion)
    chi2 = miss1**2 / (variance1 + doubt1) + miss2**2 / (variance2 + doubt2)
    stars = stars.take((chi2 < 14) & np.isin(np.arange(len(BINS)), bins)[stars.bin])
    weight = stream.terms(stars).rarity / stars.pm_density
    peak = weight / ((2 * np.pi) ** 1.5 * stream.width * np.mean(stream.pm_variances(stars), 0))
    hopeful = peak * stream.density.max() > 0.01
    return stars.take(hopeful), weight[hopeful].astype(np.float32)


def _trial_densities(stream: Stream, stars: Ribbon, n: int) -> np.ndarray:
    """(n, stars): the density in phi2 and proper motion of tracks drawn from the posterior."""
    nodes = slice(stars.node.min(), stars.node.max() + 2)
    at, normal = Places(stars.node - nodes.start, stars.share), _normals()[:n]

    def drawn(curve: Curve, prior: np.ndarray, z: np.ndarray) -> np.ndarray:
        sizes, modes = np.linalg.eigh(curve.covariance(prior, nodes))
        modes = (modes * np.sqrt(np.abs(sizes)))[:, :-3:-1]
        modes *= np.where(modes.sum(axis=0) < 0, -1, 1)
        return z @ at.of(modes.T).astype(np.float32)

    prior = stream.pace**2 * MOTION_PRIOR
    misses = (stars.phi2 - stars.at.of(stream.path.mean), *stream.pm_misses(stars))
    variances = (stars.at.of(stream.widths) ** 2, *stream.pm_variances(stars))
    curves = zip((stream.path, *stream.motion), (PATH_PRIOR, prior, prior), strict=True)
    chi2 = np.zeros((n, len(stars)), np.float32)
    for k, (curve, kernel) in enumerate(curves):
        miss = drawn(curve, kernel, normal[:, k::3]) - misses[k].astype(np.float32)
        chi2 += miss * miss / variances[k].astype(np.float32)
    peak = np.prod(gaussian(np.zeros(len(stars)), np.array(variances)), axis=0)
    return np.exp(-0.5 * np.minimum(chi2, 60)) * peak.astype(np.float32)


@cache
def _normals() -> np.ndarray:
    """(trials, 6) evenly spread Gaussian draws, the first of them zero (Roberts' sequence)."""
    steps = 1.1127756842787055 ** -np.arange(1.0, 7.0)  # the root of x⁷ = x + 1
    return ndtri((0.5 + np.outer(np.arange(_TRIALS), steps)) % 1).astype(np.float32)
