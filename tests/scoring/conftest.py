import numpy as np
import pytest

from vmduck.scoring.inputs import TrainingStars
from vmduck.scoring.training import FlowJob
from vmduck.settings.recipe import Recipe


@pytest.fixture(scope="session")
def make_job():
    """A job on skewed, dependent columns: first the context, then the features."""

    def make(features=5, context=1, seed=0, n=500, **settings):
        rng = np.random.default_rng(seed)
        table = rng.normal(size=(n, context + features))
        table += 0.5 * np.roll(table, 1, axis=1) ** 2 - 0.5
        columns = tuple(range(context + features))
        return FlowJob(
            table.astype(np.float32),
            np.arange(n),
            columns[:context],
            columns[context:],
            (seed,),
            Recipe(**settings),
            score_rows=np.arange(n),
        )

    return make


@pytest.fixture(scope="session")
def rough_weights():
    """Random weights far from the identity, so that every one of them matters."""

    def make(network, seed=0):
        rng = np.random.default_rng(seed)
        weights = network.initial_weights(rng)
        noise = 0.1 * rng.normal(size=weights.shape) * network.block_mask
        return (weights + noise).astype(np.float32)

    return make


@pytest.fixture(scope="session")
def make_stars():
    """A smooth simulated disc of radius 11 deg."""

    def make(n=3000, bands=2, seed=0):
        rng = np.random.default_rng(seed)
        radius, angle = 11 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
        position = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
        photometry = np.c_[20.3 - rng.exponential(1.5, n), rng.uniform(0.45, 1.05, n)]
        return TrainingStars(
            position, rng.normal(0, 5, (n, 2)), photometry[:, :bands], radius < 10, 11.0
        )

    return make
