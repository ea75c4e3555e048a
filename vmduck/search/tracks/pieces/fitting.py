"""Fit a track by expectation-maximisation, against a fixed background."""

from dataclasses import replace

import numpy as np
from numba import njit

from vmduck.search.tracks.model.profile import TYPICAL_WIDTH_DEG, WIDTH_LIMITS_DEG
from vmduck.search.tracks.model.proper_motion import (
    MAX_DISPERSION,
    SOLAR_MASYR,
    TYPICAL_DISPERSION,
    UNKNOWN_ERROR_MASYR,
)
from vmduck.search.tracks.pieces.field import PM_VARIANCE, PM_X, PM_Y, Visibility
from vmduck.search.tracks.pieces.track import SCALE, Terms, Track

_PATH_PRIOR = np.array([1e3, 5.0, 1.0, 0.25])  # deg at u = SCALE
# A turn of the sky by SCALE changes a proper motion by about this share of itself.
_MOTION_PRIOR = np.array([1e3, 0.15, 0.03])
_HOPELESS = 3e-3  # a star with lower odds is set aside until the next round
_BEYOND = 5.0  # deg that an end may move in one round
_MIN_BINS = 2
_ROUNDS = 4  # iterations between choices of the nearby stars


def fit_track(
    track: Track, field: np.ndarray, selection: Visibility, *, rounds: int
) -> tuple[Track, float]:
    """The improved track, and twice its ln likelihood ratio.

    Its density is constant between two free ends.
    """
    score = 0.0
    for _ in range(rounds):
        slack = 3.5 * track.dispersion + 0.06 * np.hypot(*track.middle_pm(selection)) + 0.2
        rows = track.near(field, 3.5 * track.width + 0.4, slack, _BEYOND)
        stars = field.take(track.locus.plausible(field, rows, selection), axis=0)
        exposure = track.exposure(selection)
        for iteration in range(_ROUNDS):
            terms = track.terms(stars, selection)
            odds = terms.unit_odds * terms.profile * terms.pm_ratio
            density = _top_hat(track.density, terms.bin, odds, exposure)
            hopeful = np.flatnonzero(odds * density.max() > _HOPELESS)
            odds = odds * density[terms.bin]
            gain = np.log1p(odds).sum() - density @ exposure
            score = 2 * (gain - track.penalty - track.locus.penalty)
            p = odds / (1 + odds)
            if p.sum() < 3:
                return track, 0.0
            track = _maximise(replace(track, density=density), stars, selection, terms, p)
            if iteration == 0:
                stars = stars.take(hopeful, axis=0)
    return track, score


@njit(cache=True, nogil=True)
def _top_hat(
    density: np.ndarray, bins: np.ndarray, odds: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """The best stretch of track at the present level, and then the level that suits it."""
    level, n = density.max(), len(density)
    gain = np.zeros(n)
    for i in range(len(odds)):
        gain[bins[i]] += np.log1p(level * odds[i])
    best, start, end, length = -np.inf, 0, n, 1.0
    for first in range(n):
        total = exposed = 0.0
        for last in range(first, n):
            total += gain[last] - level * exposure[last]
            exposed += exposure[last]
            if total > best and last - first + 1 >= _MIN_BINS:
                best, start, end, length = total, first, last + 1, max(exposed, 0.5)
    for _ in range(3):
        members = 0.0
        for i in range(len(odds)):
            if start <= bins[i] < end:
                members += level * odds[i] / (1 + level * odds[i])
        level = members / length
    result = np.zeros(n)
    result[start:end] = level
    return result


def _maximise(
    track: Track, stars: np.ndarray, selection: Visibility, terms: Terms, p: np.ndarray
) -> Track:
    likely = np.flatnonzero(p > 2e-3 * p.max())
    stars, p, v = stars.take(likely, axis=0), p[likely], terms.v[likely]
    t, n = terms.u[likely] / SCALE, p.sum()
    basis = np.array([np.ones(len(t)), t, t * t, t * t * t]).T

    path, path_penalty = _ridge(basis, v, p / track.width**2, _PATH_PRIOR)
    width = np.sqrt((p @ (v - basis @ path) ** 2 + TYPICAL_WIDTH_DEG**2) / max(n - 2, 1))

    speed = np.hypot(*track.middle_pm(selection)) + SOLAR_MASYR
    pm, errors2 = stars[:, PM_X : PM_Y + 1], stars[:, PM_VARIANCE]
    variance = errors2 + track.dispersion**2
    motion, motion_penalty = _ridge(basis[:, :3], pm, p / variance, _MOTION_PRIOR * speed)
    # One step of Fisher scoring, with a prior worth three well-measured stars.
    excess = ((pm - basis[:, :3] @ motion) ** 2) @ [0.5, 0.5] - errors2
    weight = p * (track.dispersion**2 / variance) ** 2
    cold = TYPICAL_DISPERSION * speed
    dispersion2 = (weight @ excess + 3 * cold**2) / (weight.sum() + 3)
    hottest = MAX_DISPERSION * speed + (0.0 if errors2.any() else UNKNOWN_ERROR_MASYR)
    return replace(
        track,
        path=path,
        width=min(max(width, WIDTH_LIMITS_DEG[0]), WIDTH_LIMITS_DEG[1]),
        motion=motion,
        dispersion=min(np.sqrt(max(dispersion2, cold**2 / 9)), hottest),
        locus=track.locus.refitted(stars, selection, p, terms.on_curve[likely]),
        penalty=path_penalty + motion_penalty,
    )


def _ridge(
    basis: np.ndarray, values: np.ndarray, weight: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, float]:
    """Weighted least squares with a Gaussian prior about zero, and minus that ln prior."""
    weighted = basis.T * weight
    coefficients = np.linalg.solve(weighted @ basis + np.diag(prior**-2), weighted @ values)
    return coefficients, float(0.5 * ((coefficients.T / prior) ** 2).sum())
