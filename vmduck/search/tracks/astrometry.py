"""Use the whole covariance of a star's parallax and proper motion.

The errors of the proper motion follow those of the parallax. A distant star's true parallax is
nearly known, so the part that they share can be taken out. Smaller, independent errors are left.
"""

import numpy as np

DISTANT = 0.1  # mas: the parallax that a star is taken to have, until its stream says better
# Gaia's proper-motion errors are about this many times its parallax errors, in mas/yr for each mas:
# 1.7 in DR2 (Lindegren et al. 2018) and 1.0 in DR3 (Lindegren et al. 2021).
_PM_PER_PARALLAX_ERROR = 1.5


def pm_errors(given: np.ndarray, parallax_error: np.ndarray) -> np.ndarray:
    """Where an error is missing, the parallax's stands in, or else the median, or else 0."""
    errors = np.where(np.isnan(given), _PM_PER_PARALLAX_ERROR * parallax_error, given)
    known = ~np.isnan(errors)
    errors[~known] = np.median(errors[known]) if known.any() else 0.0
    return errors


def given_parallax(
    errors: np.ndarray, correlations: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expected error of each proper motion (n, 2), and the covariance that is left (n, 3).

    `errors` (n, 2) are those in RA and Dec. `correlations` (n, 3) are of the parallax with each,
    and of the two. `pull` is the parallax's miss in its own errors. NaN counts as 0 in both.
    """
    a, b, c = np.nan_to_num(correlations).T.clip(-0.95, 0.95)
    a, b = a * ~np.isnan(pull), b * ~np.isnan(pull)
    east, north = errors.T * np.sqrt([1 - a**2, 1 - b**2])
    left = np.clip((c - a * b) / np.sqrt((1 - a**2) * (1 - b**2)), -0.95, 0.95)
    # A star that is far off is nearer, and not badly measured.
    shift = errors * np.column_stack([a, b]) * np.nan_to_num(pull).clip(-3, 3)[:, None]
    return shift, np.column_stack([east**2, north**2, left * east * north])


def error_shapes(covariance: np.ndarray) -> np.ndarray:
    """(n, 2) the stretch of the error ellipse along the axes and the diagonals, from -1 to 1."""
    ee, nn, en = covariance.T
    return np.column_stack([ee - nn, 2 * en]) / (ee + nn + 1e-30)[:, None]
