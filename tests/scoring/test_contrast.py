from dataclasses import replace

import numpy as np
import pytest
import torch

from vmduck.errors import VmduckError
from vmduck.scoring.cpu.classifier import Classifier
from vmduck.scoring.cpu.sampler import Sampler
from vmduck.scoring.inputs import Window
from vmduck.scoring.network import Network
from vmduck.scoring.score import score_windows
from vmduck.settings.recipe import load_recipe

WINDOW = Window(0, 2.0, 8.0, seed=1)
MODELS = pytest.mark.parametrize("model", ["cathode", "cwola"])


def score(stars, model, windows=(WINDOW,), threads=1, **settings):
    recipe = load_recipe(model, {"steps": 200, "classifier_steps": 600, **settings})
    return score_windows(stars, windows, recipe, threads=threads, device="cpu")


def test_the_classifier_has_torch_s_logits_loss_and_gradient(make_job, rough_weights):
    job = make_job(features=1, context=5, n=203, blocks=1, hidden_units=10)
    job.table[:, -1] = job.table[:, -1] > 0
    weights = rough_weights(job.network)
    theirs, table = torch.tensor(weights, requires_grad=True), torch.tensor(job.table)
    h = table
    for matrix, bias in job.network.layers(theirs[0]):
        out = h @ matrix.T + bias
        h = out.relu()
    loss = torch.nn.functional.binary_cross_entropy_with_logits(out[:, 1], table[:, -1])
    loss.backward()

    ours = Classifier(job.network, weights)
    assert ours.logits(job.table[:, :-1]) == pytest.approx(out[:, 1].detach().numpy(), abs=1e-5)
    assert ours.train(job, job.rows[None], np.zeros(1)) == pytest.approx([loss.item()], rel=1e-5)
    assert ours.gradient == pytest.approx(theirs.grad.numpy() * job.network.block_mask, abs=1e-6)


@pytest.mark.parametrize("features", [1, 3, 5])
def test_the_sampler_agrees_with_numpy(rough_weights, features):
    network = Network(features, 1, 3, 2, 32)
    weights = rough_weights(network)
    noise, context = np.hsplit(np.random.default_rng(0).normal(size=(301, features + 1)), [-1])
    expected = network.invert(weights, noise, context)
    assert Sampler(network, weights).invert(noise, context) == pytest.approx(expected, abs=1e-3)


@MODELS
def test_a_simulated_stream_scores_highest(make_stars, model):
    stars, rng = make_stars(30_000), np.random.default_rng(1)
    stars.position[:500] = np.c_[rng.uniform(-9, 9, 500), rng.normal(2, 0.2, 500)]
    stars.pm[:500] = rng.normal([5, -8], 0.4, (500, 2))
    (result,) = score(stars, model, classifier_steps=2500)
    assert (result.rows[np.argsort(-result.log_r)[:100]] < 500).mean() > 0.8


@MODELS
def test_scores_are_out_of_fold_and_corrected_for_class_balance(make_stars, model):
    """On noise, a classifier that had seen a star would raise its score well above 0."""
    (result,) = score(make_stars(1500), model, oversampling=4, sideband=3, classifier_epochs=60)
    assert -0.7 < np.median(result.log_r) < 0.25


@MODELS
def test_a_window_depends_on_its_seed_alone(make_stars, model):
    stars = make_stars(bands=0)
    windows = [Window(1, -3, 3, 5), WINDOW, replace(WINDOW, seed=2), Window(0, 8, 99, 3)]
    together = score(stars, model, [*windows, Window(0, 90, 96, 4)], 2, classifier_steps=20)
    (alone,) = score(stars, model, classifier_steps=20)
    assert np.array_equal(alone.log_r, together[1].log_r)
    assert not np.array_equal(alone.log_r, together[2].log_r)
    assert all(np.isfinite(result.log_r).all() for result in together)
    assert [result.attempts for result in together] == [1, 1, 1, 1, 0]


def test_a_method_needs_its_settings():
    with pytest.raises(VmduckError, match="--model cathode sets them"):
        load_recipe("anode", {"method": "cathode"})
    with pytest.raises(VmduckError, match='needs trainer = "stacked"'):
        load_recipe("cathode", {"trainer": "nflows"})
