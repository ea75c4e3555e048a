"""Try many tracks at once, all drawn from what a stream's curves allow."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from vmduck.search.tracks.model.curves import Curve, Places
from vmduck.search.tracks.model.kernels import gaussian
from vmduck.search.tracks.model.stars import BINS, FramedStars
from vmduck.search.tracks.model.stream import Stream

_TRIALS, _MOST_WORK = 512, 400_000  # tracks tried; those times the stars


def trial_odds(
    stream: Stream, stars: FramedStars, bins: np.ndarray
) -> tuple[FramedStars, np.ndarray]:
    """The stars in these bins that some track could take, and their (trials, stars) odds for one
    member a degree."""
    stars, weight = _hopeful(stream, stars, bins)
    if not len(stars):
        return stars, np.zeros((1, 0), np.float32)
    n = int(np.clip(_MOST_WORK // len(stars), 8, _TRIALS))
    return stars, weight * _trial_densities(stream, stars, n)


def _hopeful(
    stream: Stream, stars: FramedStars, bins: np.ndarray
) -> tuple[FramedStars, np.ndarray]:
    """The stars that a track could take, and their odds for a unit phase-space density."""
    chi2 = stream.motion.chi2(stars, [stars.at.of(curve.variance) for curve in stream.motion.mean])
    stars = stars.take((chi2 < 14) & np.isin(np.arange(len(BINS)), bins)[stars.bin])
    weight = stream.terms(stars).odds_per_density / stars.pm_density
    peak = weight / (
        (2 * np.pi) ** 1.5 * stream.profile.width_deg * np.mean(stream.motion.variances(stars), 0)
    )
    hopeful = peak * stream.density.max() > 0.01
    return stars.take(hopeful), weight[hopeful].astype(np.float32)


def _trial_densities(stream: Stream, stars: FramedStars, n: int) -> np.ndarray:
    """(n, stars): the density in phi2 and proper motion of tracks drawn from the posterior."""
    nodes = slice(stars.node.min(), stars.node.max() + 2)
    at, normal = Places(stars.node - nodes.start, stars.share), _normals()[:n]

    def drawn(curve: Curve, z: np.ndarray) -> np.ndarray:
        sizes, modes = np.linalg.eigh(curve.covariance(nodes))
        modes = (modes * np.sqrt(np.abs(sizes)))[:, :-3:-1]
        modes *= np.where(modes.sum(axis=0) < 0, -1, 1)
        return z @ at.of(modes.T).astype(np.float32)

    residuals = (stream.profile.residuals(stars), *stream.motion.residuals(stars))
    variances = (stars.at.of(stream.profile.widths) ** 2, *stream.motion.variances(stars))
    chi2 = np.zeros((n, len(stars)), np.float32)
    for k, curve in enumerate(stream.track):
        residual = drawn(curve, normal[:, k::3]) - residuals[k].astype(np.float32)
        chi2 += residual * residual / variances[k].astype(np.float32)
    peak = np.prod(gaussian(np.zeros(len(stars)), np.array(variances)), axis=0)
    return np.exp(-0.5 * np.minimum(chi2, 60)) * peak.astype(np.float32)


@cache
def _normals() -> np.ndarray:
    """(trials, 6) evenly spread Gaussian draws, the first of them zero (Roberts' sequence)."""
    steps = 1.1127756842787055 ** -np.arange(1.0, 7.0)  # the root of x⁷ = x + 1
    return ndtri((0.5 + np.outer(np.arange(_TRIALS), steps)) % 1).astype(np.float32)
