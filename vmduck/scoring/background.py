"""The smooth background of a patch, as flows.

It has two factors: p(proper motion | position, traits) and p(traits | position), where the traits
are G, colour and parallax. Both also depend on the size of a star's errors.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from operator import call

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from vmduck.scoring.extremes import with_quasars, with_tails
from vmduck.scoring.flows import fit_flow
from vmduck.scoring.mixtures import fit_mixture
from vmduck.scoring.threads import one_blas_thread
from vmduck.scoring.training import count_steps
from vmduck.settings.recipe import Recipe, load_recipe

_KNOTS = 25
_BLUR = 0.4  # of the positions' spread: 2° in a full patch, so a flow cannot learn a thin stream
_LEAST_SPREAD = 4.5  # deg: a small footprint is blurred as much
_LEAST_CHANGE = 0.15  # a condition that varies less is left out
_MAX_QUALITY, _LEAST_SCATTER = 1.7, 0.01
_MIXTURES, _FLOWS = 2, 2  # their densities are averaged
_MIXTURE_EFFORT = 2  # over a flow's
_STEPS, _BATCH = 1200, 512  # for a sample that they cover _MIN_EPOCHS times
_MIN_EPOCHS, _MAX_EPOCHS = 7, 60
_STRAY = 0.002  # of the stars, whose traits are unrelated to each other
_AT_ONCE = 2**18  # rows that are evaluated
_FULL_SAMPLE = 10_000
_BEYOND, _FARTHEST = 1.001, 50.0  # a range over that of its values; in their spreads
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
    pm_z, pm_jacobian = unbounded(pm, keep)
    traits_z, traits_jacobian = to_gaussian(traits, keep)
    quality = _quality(errors, traits_z, keep)
    if conditions is not None:
        useful = conditions[:, conditions.std(axis=0) > _LEAST_CHANGE]
        quality = np.hstack([quality, useful - useful.mean(axis=0)])

    recipe = background_recipe(int(keep.sum()), effort)
    given = np.hstack([traits_z[keep], quality[keep]])
    # Shrinking the blurred positions by this factor keeps a linear gradient at its size.
    shrunk = place[keep] / (1 + _BLUR**2)
    blur = np.r_[[_BLUR / (1 + _BLUR**2)] * 2, np.zeros(given.shape[1])]
    copies = min(max(_BLURRED_ROWS // keep.sum(), 1), 4)

    def of_motions(own: int) -> np.ndarray:
        sizes = {"steps": _MIXTURE_EFFORT * count_steps(recipe, copies * int(keep.sum()))}
        sizes |= {"batch_size": recipe.batch_size, "seed": own}
        mixture = fit_mixture(pm_z[keep], np.hstack([shrunk, given]), blur, **sizes)
        return _in_chunks(mixture.log_prob, pm_z, place, traits_z, quality)

    def of_traits(own: int) -> np.ndarray:
        if not traits.shape[1]:
            return np.zeros(len(traits))
        x, context = (np.tile(values[keep], (copies, 1)) for values in (traits_z, quality))
        blurred = np.random.default_rng(own).normal(np.tile(shrunk, (copies, 1)), blur[0])
        flow = fit_flow(x, np.hstack([blurred, context]), recipe, seed=own)
        return _in_chunks(flow.log_prob, traits_z, place, quality)

    work = [of_motions] * _MIXTURES + [of_traits] * _FLOWS
    seeds = rng.integers(2**32, size=len(work)).tolist()
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        densities = np.exp(np.array(list(pool.map(call, work, seeds)), float))
    of_pm = densities[:_MIXTURES].mean(axis=0) * np.exp(pm_jacobian)
    of_pm = with_tails(of_pm, pm, np.zeros(len(pm)) if errors is None else errors, keep)
    if errors is not None:
        of_pm = with_quasars(of_pm, pm, errors, traits_z, keep)
    stray = _STRAY * np.prod(norm.pdf(traits_z), axis=1)
    log_traits = np.log(densities[_MIXTURES:].mean(axis=0) * (1 - _STRAY) + stray)
    return Background(np.log(of_pm), log_traits + traits_jacobian)


def _in_chunks(
    log_prob: Callable[[np.ndarray, np.ndarray], np.ndarray], x: np.ndarray, *context: np.ndarray
) -> np.ndarray:
    chunks = (slice(start, start + _AT_ONCE) for start in range(0, len(x), _AT_ONCE))
    return np.concatenate(
        [log_prob(x[k], np.hstack([c[k] for c in context], dtype=np.float32)) for k in chunks]
    )


def background_recipe(n_stars: int, effort: float = 1.0) -> Recipe:
    """Training grows with the stars: where they crowd, a small error of a flow is significant."""
    growth = np.sqrt(max(_MIN_EPOCHS * n_stars / (_STEPS * _BATCH), 1))
    # A small sample would be learned by heart, streams and all.
    steps = round(_STEPS * growth * effort * np.clip(n_stars / _FULL_SAMPLE, 0.05, 1))
    sizes = {"steps": steps, "batch_size": 64 * round(_BATCH * growth / 64)}
    return load_recipe("anode", sizes | {"epochs": _MAX_EPOCHS, "learning_rate": 4e-3})


def unbounded(values: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the range of each column of (n, k) onto the whole line. Also gives the ln Jacobian, (n,).

    Where a catalogue has no cut in proper motion, this is linear for nearly all its stars, so the
    halo stays one Gaussian. A map by quantiles would bend it around the disc's peak, and a mixture
    then misses the near halo by half.
    """
    values = values.astype(float)
    half = _BEYOND * np.ptp(values, axis=0) / 2 + 1e-6
    unit = (values - (values.max(axis=0) + values.min(axis=0)) / 2) / half
    mapped = half * np.arctanh(unit)
    mapped -= np.median(mapped[among], axis=0)
    spread = 1.5 * np.median(np.abs(mapped[among])) + 1e-3
    log_jacobian = -np.log(spread * (1 - unit**2)).sum(axis=1)
    return np.clip(mapped / spread, -_FARTHEST, _FARTHEST), log_jacobian


def to_gaussian(
    values: np.ndarray, among: np.ndarray | slice = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """Map each column of (n, k) smoothly, so that the rows `among` become a unit Gaussian.

    Also gives the ln Jacobian, (n,).
    """
    mapped, log_jacobian = np.zeros(values.shape), np.zeros(len(values))
    sample = values[among]
    levels = np.linspace(-1, 1, _KNOTS) * ndtri(1 - 0.5 / max(len(sample), 2))
    for index, column in enumerate(values.T):
        column = column.astype(float)
        knots = np.r_[column.min(), np.quantile(sample[:, index], ndtr(levels[1:-1])), column.max()]
        knots, first = np.unique(knots, return_index=True)
        if len(knots) > 1:
            curve = PchipInterpolator(knots, levels[first])
            floor = 0.2 * np.min(np.diff(levels[first]) / np.diff(knots))  # its ends can be flat
            mapped[:, index] = curve(column)
            log_jacobian += np.log(np.maximum(curve(column, 1), floor))
    return mapped, log_jacobian


def _quality(errors: np.ndarray | None, traits_z: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """(n, 0 or 1): how much larger a star's error is than that of stars like it."""
    if errors is None:
        return np.empty((len(traits_z), 0))
    log_error = np.log(errors)
    if traits_z.shape[1] > 1:  # the first trait is G, and not the parallax alone
        basis = np.vander(traits_z[:, 0], 4)
        log_error = log_error - basis @ np.linalg.lstsq(basis[keep], log_error[keep])[0]
    if log_error.std() < _LEAST_SCATTER:  # what is left would only give G away
        return np.empty((len(traits_z), 0))
    # The few stars with extreme errors are too few to learn from.
    return np.clip(to_gaussian(log_error[:, None], keep)[0], -_MAX_QUALITY, _MAX_QUALITY)
