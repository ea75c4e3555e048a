"""Maps from a star's measurements to the columns that the flows see.

Flows model hard edges badly, and the error would pass for an anomaly. Both flows of a window
share one map, so its Jacobian cancels in their ratio.
"""

import numpy as np
from scipy.special import ndtri

from vmduck.scoring.inputs import TrainingStars

PM_COLUMN = 2  # the columns are position (2), proper motion (2), then photometry

# The disc is covered when each equal-area cell holds this share of the mean count.
_RINGS, _SECTORS, _COVERED_SHARE = 3, 8, 0.1


def gaussian_columns(stars: TrainingStars) -> np.ndarray:
    """(N, 4 + k) float32 columns, each close to a unit Gaussian."""
    rng = np.random.default_rng(0)
    position = stars.position.astype(np.float64)
    if covers_disc(position, stars.radius):
        x, y = position.T
        radius = np.sqrt(-2 * np.log1p(-_quantiles(np.hypot(x, y), rng)))
        angle = np.arctan2(y, x)
        columns = [radius * np.cos(angle), radius * np.sin(angle)]
    else:
        # The edges of a strip or a box run along its principal axes.
        position -= position.mean(axis=0)
        _, axes = np.linalg.eigh(position.T @ position)
        columns = [ndtri(_quantiles(along, rng)) for along in (position @ axes).T]
    columns += [ndtri(_quantiles(values, rng)) for values in (*stars.pm.T, *stars.photometry.T)]
    return np.column_stack(columns).astype(np.float32)


def standard_columns(stars: TrainingStars) -> np.ndarray:
    """(N, 4 + k) float32 columns of zero mean and unit variance; a constant one becomes noise."""
    columns = np.hstack([stars.position, stars.pm, stars.photometry], dtype=np.float64)
    constant = np.ptp(columns, axis=0) == 0
    columns[:, constant] = np.random.default_rng(0).normal(size=(len(columns), constant.sum()))
    return ((columns - columns.mean(axis=0)) / columns.std(axis=0)).astype(np.float32)


def covers_disc(position: np.ndarray, radius: float) -> bool:
    """Whether positions (N, 2) reach every part of the disc of this radius about the origin."""
    x, y = position.T
    counts, _, _ = np.histogram2d(
        (x**2 + y**2) / radius**2,
        np.arctan2(y, x),
        bins=(_RINGS, _SECTORS),
        range=((0, 1), (-np.pi, np.pi)),
    )
    return bool(counts.min() > _COVERED_SHARE * counts.mean())


def _quantiles(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ranks scaled into (0, 1). Ties are broken at random, as a flow would collapse onto them."""
    shuffle = rng.permutation(len(values))
    quantiles = np.empty(len(values))
    order = shuffle[np.argsort(values[shuffle], kind="stable")]
    quantiles[order] = (np.arange(len(values)) + 0.5) / len(values)
    return quantiles
