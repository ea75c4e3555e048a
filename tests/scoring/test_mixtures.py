import numpy as np
import pytest
import torch
from scipy.stats import norm

from vmduck.scoring.extremes import with_quasars
from vmduck.scoring.mixtures import COMPONENTS, fit_mixture
from vmduck.scoring.strata import Sample, stratified_densities
from vmduck.scoring.thinning import training_chance


def test_density_and_gradients_are_those_of_torch():
    rng = np.random.default_rng(0)
    x, context = rng.normal(size=(300, 2)), rng.normal(size=(300, 3))
    mixture = fit_mixture(x, context, np.zeros(3), steps=20, batch_size=64, seed=1)
    layers = [torch.tensor(w, dtype=torch.float64, requires_grad=True) for w in mixture.layers]
    values = torch.tensor(context)
    for layer in layers:
        values = (values if layer is layers[0] else values.relu()) @ layer[:-1] + layer[-1]
    logit, mx, my, wide, tall, shear = values.reshape(300, 6, COMPONENTS).unbind(1)
    wide, tall = wide.exp() + 0.04, tall.exp() + 0.04
    root = torch.stack([wide, 0 * wide, shear * tall, tall], -1).reshape(300, COMPONENTS, 2, 2)
    parts = torch.distributions.MultivariateNormal(torch.stack([mx, my], -1), scale_tril=root)
    weights = torch.distributions.Categorical(logits=logit)
    log_prob = torch.distributions.MixtureSameFamily(weights, parts).log_prob(torch.tensor(x))
    log_prob.mean().backward()
    np.testing.assert_allclose(mixture.log_prob(x, context), log_prob.detach(), atol=1e-3)
    for own, layer in zip(mixture.gradients(x, context), layers, strict=True):
        np.testing.assert_allclose(own, layer.grad, atol=1e-4)


def test_a_sharp_halo_among_dwarfs_is_learned_in_both_densities():
    rng, n = np.random.default_rng(1), 30_000
    halo, g = rng.random(n) < 0.15, rng.uniform(15, 18, n)
    parallax = np.where(halo, rng.normal(0.05, 0.04, n), rng.uniform(0.3, 1, n))
    colour, spread = rng.normal(1, np.where(halo, 0.05, 0.2)), np.where(halo, 0.7, 8)[:, None]
    pm, traits = rng.normal(1, spread, (n, 2)), np.column_stack([g, colour, parallax])
    ones = np.ones(n)
    stars = Sample(rng.uniform(-9, 9, (n, 2)), pm, traits, ones / 900, ones / 20, np.zeros((n, 0)))
    of_pm, of_traits = stratified_densities(
        stars,
        ones > 0,
        lambda w: w.mean() * ones,
        rng,
        n_trained=lambda n: 8000,
        threads=1,
        members=np.where(halo, 0.2 / halo.sum(), 0),  # for two fifths of the training
    )
    true = 0.15 / 3 * norm.pdf(colour, 1, 0.05) * norm.pdf(parallax, 0.05, 0.04)
    assert np.median((of_traits / true)[halo]) == pytest.approx(1, abs=0.15)
    assert np.median((of_pm / norm.pdf(pm, 1, spread).prod(1))[halo]) == pytest.approx(1, abs=0.15)


def test_quasars_are_added_only_where_they_are():
    rng, n = np.random.default_rng(2), 40_000
    z, errors = rng.normal(size=(n, 1)), np.full(n, 0.3)
    at_rest = (z[:, 0] < -0.3) & (rng.random(n) < 0.4)
    pm = rng.normal(0, np.where(at_rest, 0.3, 5)[:, None], (n, 2))
    stars, rest = (norm.pdf(pm, 0, scale).prod(axis=1) for scale in (5, 0.3))
    true = np.where(z[:, 0] < -0.3, 0.6 * stars + 0.4 * rest, stars)
    fitted = with_quasars(stars, pm, errors, z, np.ones(n, bool))
    assert np.quantile(np.abs(np.log(fitted / true)), 0.9) < 0.1


def test_rare_stars_are_all_trained_on():
    rng = np.random.default_rng(3)
    traits = np.vstack(
        [rng.normal([19, 1, 0.5], 0.1, (50_000, 3)), rng.normal([15, 0, 0], 0.3, (200, 3))]
    )
    chance = training_chance(traits, np.ones(len(traits), bool), 5000)
    assert chance.sum() == pytest.approx(5000, rel=0.05) and chance[-200:].min() > 0.9
