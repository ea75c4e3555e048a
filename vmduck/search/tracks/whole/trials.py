"""Try many tracks at once, all drawn from what a stream's curves allow."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from vmduck.search.tracks.whole.curves import Curve, Places
from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.stars import BINS, Ribbon
from vmduck.search.tracks.whole.stream import MOTION_PRIOR, PATH_PRIOR, Stream

_TRIALS, _MOST_WORK = 512, 400_000  # tracks tried; those times the stars


def trial_odds(stream: Stream, stars: Ribbon, bins: np.ndarray) -> tuple[Ribbon, np.ndarray]:
    """The stars in these bins that some track could take, and their (trials, stars) odds for one
    member a degree."""
    stars, weight = _hopeful(stream, stars, bins)
    if not len(stars):
        return stars, np.zeros((1, 0), np.float32)
    n = int(np.clip(_MOST_WORK // len(stars), 8, _TRIALS))
    return stars, weight * _trial_densities(stream, stars, n)


def _hopeful(stream: Stream, stars: Ribbon, bins: np.ndarray) -> tuple[Ribbon, np.ndarray]:
    """The stars that a track could take, and their odds for a unit phase-space density."""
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
