"""A stream's members, and the few points along it that sum them up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vmduck.geometry import GreatCircle

_MOST_POINTS, _SPACING = 14, 4.0  # deg
_OUTLIER = 2.5  # sigmas, beyond which a star's weight falls
_HEAT = 0.02  # of the speed plus 3 mas/yr: a first guess at the spread in proper motion
_ZERO_POINT_ERROR = 0.015  # mas; it varies with magnitude, colour and place (Lindegren et al. 2021)


@dataclass(frozen=True)
class Members:
    """What a star lacks is NaN."""

    ra: np.ndarray
    dec: np.ndarray
    pm: np.ndarray  # (n, 2) in RA and Dec, mas/yr
    pm_error: np.ndarray
    parallax: np.ndarray  # less the zero point, mas
    parallax_error: np.ndarray
    g: np.ndarray  # dereddened
    colour: np.ndarray
    p: np.ndarray
    gradient: tuple[float, float] = (np.nan, np.nan)  # of the distance modulus in phi1; its error
    given_frame: GreatCircle | None = None  # that of `gradient`

    @cached_property
    def frame(self) -> GreatCircle:
        return self.given_frame or GreatCircle.fit(self.ra, self.dec, self.p**2)

    @cached_property
    def phi(self) -> tuple[np.ndarray, np.ndarray]:
        return self.frame.to_stream(self.ra, self.dec)

    @cached_property
    def ends(self) -> np.ndarray:
        return np.quantile(self.phi[0], [0.005, 0.995], weights=self.p, method="inverted_cdf")


@dataclass(frozen=True)
class Outline:
    """Each of `phi2`, `pm1`, `pm2` and `parallax` is (2, points): values, then their errors."""

    frame: GreatCircle
    phi1: np.ndarray
    middle: float  # of phi1
    phi2: np.ndarray
    pm1: np.ndarray
    pm2: np.ndarray
    parallax: np.ndarray
    slope: np.ndarray  # (2, points) of phi2 in phi1
    width: float
    gradient: tuple[float, float]

    @classmethod
    def of(cls, stars: Members) -> "Outline":
        (phi1, phi2), (start, end) = stars.phi, stars.ends
        n = int(np.clip(min((end - start) / _SPACING, stars.p.sum() / 4), 3, _MOST_POINTS))
        point = np.clip((phi1 - start) / max(end - start, 1e-6) * n, 0, n - 1).astype(np.intp)
        point = np.unique(point, return_inverse=True)[1]
        # A doubtful member was chosen for lying near the fit, and so tells less than its chance.
        weight = stars.p**1.5
        at = np.bincount(point, weight * phi1) / np.bincount(point, weight)
        order = int(min(2 + (end - start) // 30, 6, len(at) - 1))

        def summed_up(values: np.ndarray, errors: np.ndarray, spread: float) -> tuple:
            return _summed_up(phi1, values, errors, spread, weight, point, at, order)

        path, slope, width = summed_up(phi2, 0 * phi2, 0.5)
        errors = np.nan_to_num(stars.pm_error, nan=0.3)
        heat = _HEAT * (np.average(np.hypot(*stars.pm.T), weights=weight) + 3)
        motion = stars.frame.rotate_pm(stars.ra, stars.dec, *stars.pm.T)
        pm1, pm2 = (summed_up(pm, errors, heat)[0] for pm in motion)
        known = np.isfinite(stars.parallax + stars.parallax_error)
        sure = np.where(known, weight / (stars.parallax_error**2 + _ZERO_POINT_ERROR**2), 0.0)
        values = np.where(known, stars.parallax, 0)
        for _ in range(3):
            totals = np.bincount(point, sure) + 1e-6
            means = np.bincount(point, sure * values) / totals
            sure = sure * ~(np.abs(values - means[point]) > 4 * stars.parallax_error + 0.15)
        parallax, middle = np.array([means, totals**-0.5]), float(start + end) / 2
        return cls(stars.frame, at, middle, path, pm1, pm2, parallax, slope, width, stars.gradient)

    def mean_parallax(self) -> tuple[float, float]:
        """In the middle, with its error."""
        slope = -0.2 * np.log(10) * np.nan_to_num(self.gradient[0])
        scale = np.exp(slope * (self.phi1 - self.middle))
        weights = (scale / self.parallax[1]) ** 2
        mean = np.average(self.parallax[0] / scale, weights=weights)
        return float(mean), float(np.hypot(weights.sum() ** -0.5, _ZERO_POINT_ERROR))

    def parallax_misses(self, model: np.ndarray) -> np.ndarray:
        """(..., points) in units of errors that share one zero point."""
        values, errors = self.parallax
        root = np.linalg.cholesky(np.diag(errors**2) + _ZERO_POINT_ERROR**2)
        return np.linalg.solve(root, (model - values).T).T


def _summed_up(
    x: np.ndarray,
    y: np.ndarray,
    errors: np.ndarray,
    spread: float,
    weight: np.ndarray,
    point: np.ndarray,
    at: np.ndarray,
    order: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The values and slopes at the points, each with errors, and the spread beyond the errors."""
    scale, trust = max(np.abs(x - at.mean()).max(), 1e-3), np.ones(len(x))
    basis, there = (np.vander((v - at.mean()) / scale, order + 1, True) for v in (x, at))
    for _ in range(8):
        variance = errors**2 + spread**2
        w = weight * trust / variance
        covariance = np.linalg.pinv((basis.T * w) @ basis)
        coefficients = covariance @ (basis.T @ (w * y))
        miss = y - basis @ coefficients
        trust = 1 / (1 + (miss**2 / (_OUTLIER**2 * variance)) ** 2)
        sure = weight * trust * (spread**2 / variance) ** 2
        spread2 = (sure @ (1.2 * miss**2 - errors**2) + 2 * spread**2) / (sure.sum() + 2)
        spread = float(np.sqrt(max(spread2, spread**2 / 3, 4e-4)))
    totals = np.bincount(point, w) + 1e-9
    values = there @ coefficients + np.bincount(point, w * miss) / totals
    rates = there[:, :-1] * np.arange(1, order + 1) / scale
    doubts = np.sqrt(np.einsum("ij,jk,ik->i", rates, covariance[1:, 1:], rates))
    return np.array([values, totals**-0.5]), np.array([rates @ coefficients[1:], doubts]), spread
