"""Gaia-like measurement errors and completeness.

The astrometric curves are rounded medians of real DR2 and DR3 rows. Errors are Gaussian, and
parallaxes carry each release's zero point. DR4's are DR3's, scaled for 66 months against 34.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vmduck.errors import VmduckError

FAINTEST = 21.2  # no star with a fainter true G has astrometry
_G = (12, 13, 14, 15, 16, 17, 18, 19, 20, 20.7, 21.2)
_G_ERROR = np.log([0.001, 0.001, 0.001, 0.001, 0.001, 0.0015, 0.002, 0.004, 0.008, 0.014, 0.02])
_COLOUR_ERROR = np.log([0.003, 0.003, 0.003, 0.004, 0.006, 0.011, 0.022, 0.048, 0.11, 0.21, 0.32])


@dataclass(frozen=True)
class Release:
    parallax_error: tuple[float, ...]  # mas, at the magnitudes _G
    pm_ratio: tuple[float, float]  # errors of pmra and pmdec over that of the parallax
    zero_point: float  # mas; Lindegren et al. 2018 and 2021
    half_complete: float  # the G at which half of the stars have astrometry


RELEASES = {
    "dr2": Release(
        (0.04, 0.028, 0.028, 0.04, 0.058, 0.095, 0.17, 0.31, 0.66, 1.25, 2.0),
        (1.7, 1.55),
        -0.029,
        20.72,
    ),
    "dr3": Release(
        (0.017, 0.014, 0.019, 0.027, 0.042, 0.072, 0.128, 0.24, 0.52, 1.12, 2.0),
        (1.03, 0.9),
        -0.017,
        20.78,
    ),
}
RELEASES["dr4"] = Release(
    tuple(0.72 * error for error in RELEASES["dr3"].parallax_error), (0.53, 0.46), -0.01, 20.9
)


class Errors(NamedTuple):
    """Standard deviations (n,), in mas, mas/yr and magnitudes."""

    parallax: np.ndarray
    pmra: np.ndarray
    pmdec: np.ndarray
    g: np.ndarray
    bp_rp: np.ndarray


def get_release(name: str) -> Release:
    if name not in RELEASES:
        raise VmduckError(
            f"There is no error model for {name!r}: use one of {', '.join(RELEASES)}."
        )
    return RELEASES[name]


def errors(
    g: np.ndarray,
    release: str = "dr2",
    rng: np.random.Generator | None = None,
    scatter: float = 1.0,
) -> Errors:
    """The median errors at G, or with `rng` those of single stars, which scatter about them."""
    model = get_release(release)
    parallax = np.exp(np.interp(g, _G, np.log(model.parallax_error)))
    pmra, pmdec = (ratio * parallax for ratio in model.pm_ratio)
    if rng is not None:
        normal = scatter * rng.standard_normal((4, *np.shape(g)))
        # A star with few visits is poor in everything, and such stars form a long tail.
        shared = 0.2 * normal[0] + 0.04 * normal[0] ** 2
        parallax, pmra, pmdec = np.exp(shared + 0.1 * normal[1:]) * [parallax, pmra, pmdec]
    photometric = (np.exp(np.interp(g, _G, curve)) for curve in (_G_ERROR, _COLOUR_ERROR))
    return Errors(parallax, pmra, pmdec, *photometric)


def completeness(g: np.ndarray, release: str = "dr2") -> np.ndarray:
    """The chance that a star of true magnitude G has a parallax and a proper motion."""
    falling = 0.5 - 0.5 * np.tanh((g - get_release(release).half_complete) / 0.2)
    return np.where(g < FAINTEST, falling, 0.0)


def observe(
    rng: np.random.Generator,
    *,
    parallax: np.ndarray,
    pmra: np.ndarray,
    pmdec: np.ndarray,
    g: np.ndarray,
    bp_rp: np.ndarray,
    release: str = "dr2",
    inflation: np.ndarray | float = 1.0,
    correlations: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Measure true values (n,), giving archive columns.

    `inflation`, (n,) or (3, n), scales the astrometric errors. `correlations` (3, n) are those of
    the parallax with both motions, and of the two motions.
    """
    # A map of the scans accounts for most of the scatter from star to star.
    sigma = errors(g, release, rng, 1.0 if correlations is None else 0.4)
    noise = rng.standard_normal((5, len(g)))
    true = {"parallax": parallax + get_release(release).zero_point, "pmra": pmra, "pmdec": pmdec}
    columns = {}
    if correlations is not None:  # a Cholesky factor, written out
        (a, b, c), (x, y, z) = correlations, noise[:3].copy()
        cross = (c - a * b) / np.sqrt(1 - a**2)
        noise[1] = a * x + np.sqrt(1 - a**2) * y
        noise[2] = b * x + cross * y + np.sqrt(1 - b**2 - cross**2) * z
    factors = np.broadcast_to(inflation, (3, len(g)))
    for (name, value), normal, factor in zip(true.items(), noise[:3], factors, strict=True):
        error = getattr(sigma, name) * factor
        columns[name] = value + error * normal
        columns[f"{name}_error"] = error
    columns["phot_g_mean_mag"] = g + sigma.g * noise[3]
    columns["bp_rp"] = bp_rp + sigma.bp_rp * noise[4]
    return columns
