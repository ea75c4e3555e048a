import numpy as np
import pytest
from scipy.stats import norm

from vmduck.scoring.background import background_recipe, fit_background, to_gaussian, unbounded
from vmduck.scoring.training import count_steps


def test_the_jacobian_is_the_derivative_of_the_map():
    values = np.sort(np.random.default_rng(0).standard_t(4, 5000))
    mapped, log_jacobian = to_gaussian(values[:, None])
    slopes = np.gradient(mapped[:, 0], values)
    np.testing.assert_allclose(np.exp(log_jacobian)[50:-50], slopes[50:-50], rtol=0.03)


def test_the_background_follows_a_gradient_at_its_full_size():
    rng, n = np.random.default_rng(1), 20_000
    position, g = rng.uniform(-10, 10, (n, 2)), rng.normal(18, 1, (n, 1))
    mean, spread = 0.2 * position, 3 - 0.3 * (g - 18)
    pm = rng.normal(mean, spread)
    fitted = fit_background(position, pm, g, None, np.ones(n, bool), seed=0, threads=1)
    error = fitted.log_pm - norm.logpdf(pm, mean, spread).sum(axis=1)
    assert np.median(np.abs(error)) < 0.08
    assert np.median(np.abs(fitted.log_traits - norm.logpdf(g[:, 0], 18, 1))) < 0.08


@pytest.mark.parametrize("n_stars", [20_000, 90_000, 400_000, 2_000_000])
def test_the_flows_see_every_star_several_times(n_stars):
    recipe = background_recipe(n_stars)
    assert count_steps(recipe, n_stars) * recipe.batch_size > 6 * n_stars


@pytest.mark.parametrize("seed", range(3))
def test_motions_are_mapped_linearly_except_near_a_cut(seed):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.standard_t(2, (20_000, 1)) * 5, axis=0)
    mapped, ln_jacobian = unbounded(values, np.ones(len(values), bool))
    slopes = (np.diff(mapped, axis=0) / np.diff(values, axis=0))[200:-200, 0]
    np.testing.assert_allclose(slopes, np.exp(ln_jacobian[200:-201]), rtol=0.02)
    assert slopes.max() < 1.5 * slopes.min()
