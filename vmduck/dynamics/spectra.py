"""Whether measured velocities confirm a candidate, or are as the field's would be."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from vmduck.dynamics.frames import SUN, to_states
from vmduck.dynamics.members import Members

CONFIRMED, REFUTED = 5.0, -3.0  # ln of the Bayes factor
_SUREST = 0.85  # no star is taken for a likelier member
_SPREADS = (3.0, 7.0, 14.0)  # km/s, about a smooth run along the track
_HALO, _DISC = 115.0, (50.0, 50.0)  # km/s: a dispersion; a lag behind the Sun, and a dispersion
_WRONG = 0.1  # the chance that an orbit is far off, though the stream is real
_SLOPES = np.arange(-15, 15.1, 0.5)  # km/s a degree


@dataclass(frozen=True)
class Verdict:
    log_odds: float  # for a stream, against the field
    p: np.ndarray  # (n,) that each star is a member, given its velocity too

    @property
    def words(self) -> str:
        if self.log_odds > CONFIRMED:
            return "confirmed"
        return "refuted" if self.log_odds < REFUTED else "undecided"


def judge(
    stars: Members,
    measured: np.ndarray,
    rv: np.ndarray,
    error: np.ndarray,
    expected: np.ndarray | None,
    doubt: float,
) -> Verdict:
    """The arrays are of the `measured` stars. `expected` comes from an orbit that used no velocity,
    and is off by about `doubt`. With a stream, the velocities are those plus an offset and a slope.
    """
    (phi1, phi2), p = np.array(stars.phi)[:, measured], np.minimum(stars.p[measured], _SUREST)
    at_rest = np.column_stack([phi1, phi2, np.zeros((len(rv), 4))])
    away = to_states(stars.frame, at_rest)[:, :3] - SUN[:3]
    halo = -away @ SUN[3:]
    field = 0.6 * norm.pdf(rv, halo, np.hypot(_HALO, error))
    field += 0.4 * norm.pdf(rv, -_DISC[0] * away[:, 1], np.hypot(_DISC[1], error))

    x = phi1 - np.average(phi1, weights=p)
    miss, wrong = rv - (halo if expected is None else expected), 1.0 if expected is None else _WRONG
    offsets = np.arange(-450, 451, 3.0)[:, None]
    slopes = _SLOPES * min(10 / max(np.abs(x).max(), 1), 1)
    priors = [
        _normalised(norm.logpdf(offsets, 0, a) + norm.logpdf(slopes, 0, b))
        for a, b in ((doubt, doubt / 30), (_HALO + 20, 5.0))
    ]
    prior = np.logaddexp(np.log(1 - wrong + 1e-300) + priors[0], np.log(wrong) + priors[1])
    logs = np.empty((len(_SPREADS), *prior.shape))
    for k, j in np.ndindex(len(_SPREADS), len(slopes)):
        own = _density(miss - offsets - slopes[j] * x, np.hypot(error, _SPREADS[k]))
        logs[k, :, j] = np.log(1 - p + p * own / field).sum(axis=1) + prior[:, j]
    k, i, j = np.unravel_index(logs.argmax(), logs.shape)
    odds = (
        p
        / (1 - p)
        * _density(miss - offsets[i] - slopes[j] * x, np.hypot(error, _SPREADS[k]))
        / field
    )
    return Verdict(float(logsumexp(logs) - np.log(len(_SPREADS))), odds / (1 + odds))


def mean_and_spread(values: np.ndarray, errors: np.ndarray) -> tuple[float, float, float]:
    """The likeliest mean, its error, and the spread beyond the errors, which needs three values."""
    if not len(values):
        return np.nan, np.nan, np.nan
    spreads = np.linspace(0, np.ptp(values), 100)[:, None]
    weights = 1 / (errors**2 + spreads**2)
    means = (weights @ values) / weights.sum(axis=1)
    best = (weights * (values - means[:, None]) ** 2 - np.log(weights)).sum(axis=1).argmin()
    return means[best], weights[best].sum() ** -0.5, spreads[best, 0] if len(values) > 2 else np.nan


def _density(miss: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.minimum((miss / sigma) ** 2, 200)) / (np.sqrt(2 * np.pi) * sigma)


def _normalised(logs: np.ndarray) -> np.ndarray:
    return logs - logsumexp(logs)
