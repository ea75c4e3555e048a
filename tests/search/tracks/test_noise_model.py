import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vmduck.search.tracks.noise_model import NoiseModel

USUAL = [1400, 0.03, 0.3, 6, 0.025]


def noise(rng, n):
    """Fits whose excess over 6 grows by a quarter from a thin track to one 4 times as wide."""
    ends = [[900, 0.01, 0.1, 1, 0.01], [9000, 0.3, 1.7, 25, 0.05]]
    conditions = np.exp(rng.uniform(*np.log(ends), (n, 5)))
    scale = 0.8 * 1.25 ** (np.log(conditions[:, 2] / 0.3) / np.log(4))
    return 6 + scale * rng.weibull(1.7, n), conditions


@pytest.fixture(scope="module")
def model():
    return NoiseModel.fitted(*noise(np.random.default_rng(0), 3000), 200)


def test_only_the_condition_that_matters_moves_the_threshold(model):
    changed = np.array(USUAL) * (1 + 3 * np.eye(5))
    excess = (model.thresholds(0.01, changed) - 6) / (model.thresholds(0.01, USUAL) - 6)
    assert excess == pytest.approx([1, 1, 1.25, 1, 1], abs=0.05)


def test_fresh_noise_is_as_frequent_as_stated_among_thin_and_wide_fits(model):
    found, conditions = noise(np.random.default_rng(1), 60_000)  # in 4,000 discs
    rare, wide = model.per_disc(found, conditions) < 0.3, conditions[:, 2] > np.sqrt(0.17)
    assert [rare[wide].sum(), rare[~wide].sum()] == pytest.approx([600, 600], rel=0.35)


@given(st.lists(st.floats(0, 1e5) | st.just(np.nan), min_size=5, max_size=5), st.floats(1e-4, 1))
def test_a_fit_over_its_threshold_is_within_the_allowance(model, conditions, allowed):
    (threshold,) = model.thresholds(allowed, conditions)
    assert 6 < threshold < 20 and model.per_disc([threshold + 1e-6], conditions) <= allowed


def test_a_few_fits_keep_the_slopes_that_they_are_given(model):
    few = NoiseModel.fitted(*noise(np.random.default_rng(2), 12), 1, prior=model)
    assert (few.slopes == model.slopes).all()
    assert NoiseModel.fitted([], [], 1, prior=model).per_disc([], []).shape == (0,)
