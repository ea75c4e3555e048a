"""The smooth background of a patch, as flows.

It has two factors: p(proper motion | position, traits) and p(traits | position), where the traits
are G, colour and parallax. Both also depend on the size of a star's errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp, ndtr, ndtri

from vmduck.scoring.flows import fit_flows
from vmduck.settings.recipe import Recipe, load_recipe

_KNOTS = 25
_BLUR = 0.4  # of the positions' spread: 2° in a full patch, so a flow cannot learn a thin stream
_LEAST_SPREAD = 4.5  # deg: a small footprint is blurred as much
_LEAST_CHANGE = 0.15  # a condition that varies less is left out
_MAX_QUALITY = 1.7
_PM_FLOWS = 4  # their densities are averaged
_STEPS, _BATCH = 1200, 512  # for a sample that they cover _MIN_EPOCHS times
_MIN_EPOCHS, _MAX_EPOCHS = 7, 60
_FULL_SAMPLE = 10_000
_BLURRED_ROWS = 40_000  # a smaller sample is repeated up to this size, blurred anew each time


@dataclass(frozen=True)
class Background:
    log_pm: np.ndarray  # (n,) ln p(pm | position, traits), per (mas/yr)²
    log_traits: np.ndarray  # (n,) ln p(traits | position), in the traits' own units


def fit_background(
    position: np.ndarray,
    pm: np.ndarray,
    traits: np.ndarray,
    errors: np.ndarray | None,
    keep: np.ndarray,
    *,
    seed: int,
    threads: int,
    effort: float = 1.0,
    conditions: np.ndarray | None = None,
) -> Background:
    """Fit to the stars in `keep`, and evaluate at all.

    `position` and `pm` are (n, 2), `traits` is (n, 0 to 3), and `errors` and `keep` are (n,).
    `effort` scales the training. `conditions` (n, any) are further things, of order one, that both
    factors depend on.
    """
    rng = np.random.default_rng(seed)
    place = (position - position.mean(axis=0)) / max(position.std(axis=0).max(), _LEAST_SPREAD)
    pm_z, pm_jacobian = to_gaussian(pm)
    traits_z, traits_jacobian = to_gaussian(traits)
    quality = _quality(errors, traits_z)
    if conditions is not None:
        useful = conditions[:, conditions.std(axis=0) > _LEAST_CHANGE]
        quality = np.hstack([quality, useful - useful.mean(axis=0)])

    def sample(x: np.ndarray, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.tile(np.flatnonzero(keep), min(max(_BLURRED_ROWS // keep.sum(), 1), 4))
        # Shrinking the blurred positions by this factor keeps a linear gradient at its size.
        blurred = (place[rows] + rng.normal(0, _BLUR, (len(rows), 2))) / (1 + _BLUR**2)
        return x[rows], np.hstack([blurred, context[rows]])

    given = np.hstack([traits_z, quality])
    samples = [sample(pm_z, given) for _ in range(_PM_FLOWS)]
    samples += [sample(traits_z, quality) for _ in range(2 * bool(traits.shape[1]))]
    seeds = rng.integers(2**32, size=len(samples)).tolist()
    recipe = background_recipe(int(keep.sum()), effort)
    flows = fit_flows(samples, recipe, seeds=seeds, threads=threads)

    def mean_density(chosen: slice, x: np.ndarray, context: np.ndarray) -> np.ndarray:
        logs = [flow.log_prob(x, np.hstack([place, context])) for flow in flows[chosen]]
        return logsumexp(logs, axis=0) - np.log(len(logs)) if logs else np.zeros(len(x))

    return Background(
        log_pm=mean_density(slice(_PM_FLOWS), pm_z, given) + pm_jacobian,
        log_traits=mean_density(slice(_PM_FLOWS, None), traits_z, quality) + traits_jacobian,
    )


def background_recipe(n_stars: int, effort: float = 1.0) -> Recipe:
    """Training grows with the stars: where they crowd, a small error of a flow is significant."""
    growth = np.sqrt(max(_MIN_EPOCHS * n_stars / (_STEPS * _BATCH), 1))
    # A small sample would be learned by heart, streams and all.
    steps = round(_STEPS * growth * effort * np.clip(n_stars / _FULL_SAMPLE, 0.05, 1))
    sizes = {"steps": steps, "batch_size": 64 * round(_BATCH * growth / 64)}
    return load_recipe("anode", sizes | {"epochs": _MAX_EPOCHS, "learning_rate": 4e-3})


def to_gaussian(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map each column of (n, k) smoothly to a unit Gaussian. Also gives the ln Jacobian, (n,)."""
    mapped, log_jacobian = np.zeros(values.shape), np.zeros(len(values))
    levels = np.linspace(-1, 1, _KNOTS) * ndtri(1 - 0.5 / len(values))
    for index, column in enumerate(values.T):
        knots = np.quantile(column, [0, *ndtr(levels[1:-1]), 1])
        knots, first = np.unique(knots, return_index=True)
        if len(knots) > 1:
            curve = PchipInterpolator(knots, levels[first])
            floor = 0.2 * np.min(np.diff(levels[first]) / np.diff(knots))  # its ends can be flat
            mapped[:, index] = curve(column)
            log_jacobian += np.log(np.maximum(curve(column, 1), floor))
    return mapped, log_jacobian


def _quality(errors: np.ndarray | None, traits_z: np.ndarray) -> np.ndarray:
    """(n, 0 or 1): how much larger a star's error is than that of stars like it."""
    if errors is None:
        return np.empty((len(traits_z), 0))
    log_error = np.log(errors)
    if traits_z.shape[1] > 1:  # the first trait is G, and not the parallax alone
        basis = np.vander(traits_z[:, 0], 4)
        log_error = log_error - basis @ np.linalg.lstsq(basis, log_error)[0]
    # The few stars with extreme errors are too few to learn from.
    return np.clip(to_gaussian(log_error[:, None])[0], -_MAX_QUALITY, _MAX_QUALITY)
