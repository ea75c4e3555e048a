import numpy as np
import pytest
from scipy import stats

from vmduck.errors import VmduckError
from vmduck.scoring.flows import fit_flow, fit_flows
from vmduck.settings.recipe import load_recipe

RECIPE = load_recipe("anode", {"steps": 400})


@pytest.mark.parametrize(("features", "context"), [(1, 0), (1, 2), (2, 4), (3, 1), (6, 0)])
def test_a_known_conditional_density_is_recovered(features, context):
    rng = np.random.default_rng(0)
    c, widths = rng.normal(size=(20000, context)), np.linspace(0.5, 1.5, features)
    mean = 0.3 + c @ rng.normal(0, 0.4, (context, features))
    x = rng.normal(mean, widths)
    flow = fit_flow(x, c, RECIPE)
    error = flow.log_prob(x, c) - stats.norm(mean, widths).logpdf(x).sum(axis=1)
    assert np.abs(error).mean() < 0.15
    residuals = flow.sample(len(c), c) - mean
    assert residuals.mean(axis=0) == pytest.approx(0, abs=0.05)
    assert residuals.std(axis=0) == pytest.approx(widths, rel=0.05)


def test_a_curved_density_integrates_to_one():
    x = np.random.default_rng(0).normal(size=(5000, 2)) * [1, 0.3]
    x[:, 1] += np.sin(2 * x[:, 0])
    grid = np.mgrid[-6:6:0.04, -6:6:0.04].reshape(2, -1).T
    density = np.exp(fit_flow(x, recipe=RECIPE).log_prob(grid))
    assert density.sum() * 0.04**2 == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("device", ["cpu", "torch-cpu"])
def test_flows_of_different_shapes_train_in_one_call(device):
    x, recipe = np.random.default_rng(0).normal(size=(300, 3)), load_recipe("anode", {"steps": 5})
    samples = [(x, None), (x[:, :2], x[:, 2:]), (x[:99], None)]
    flows = fit_flows(samples, recipe, seeds=[0, 1, 2], threads=2, device=device)
    for seed, (flow, sample) in enumerate(zip(flows, samples, strict=True)):
        alone = fit_flow(*sample, recipe, seed=seed, device=device)
        np.testing.assert_array_equal(flow.log_prob(*sample), alone.log_prob(*sample))
    assert flows[0].log_prob(x[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("x", "context", "message"),
    [
        (np.zeros((0, 2)), None, "at least one row"),
        (np.zeros((5, 7)), None, "1 to 6 features"),
        (np.zeros(5), None, "features array has shape"),
        (np.zeros((5, 2)), np.zeros((4, 1)), "context array has shape"),
        (np.full((5, 2), np.nan), None, "not finite"),
    ],
)
def test_bad_arrays_are_named(x, context, message):
    with pytest.raises(VmduckError, match=message):
        fit_flow(x, context)
