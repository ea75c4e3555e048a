"""Fine detail in a toy field, against counts that are known by construction."""

import numpy as np
import pytest
from scipy.stats import binom

from vmduck.scoring.detail import _binomial, detail_bonus
from vmduck.settings.recipe import load_recipe

DOUBT = load_recipe("anode").detail


def field(rng, n=30_000):
    r, angle = 10 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), rng.normal(0, 5, (n, 2))])


def line(rng, n, angle):
    place = (rng.uniform(-7, 7, n) + 1j * rng.normal(1, 0.2, n)) * np.exp(1j * angle)
    return np.column_stack([place.real, place.imag, rng.normal((4, -5), 0.3, (n, 2))])


def bonus(*parts, threads=1):
    stars = np.vstack(parts)
    return detail_bonus(stars[:, :2], stars[:, 2:], DOUBT, threads)


@pytest.mark.parametrize("angle", [0.0, 0.8, 2.0])
def test_a_few_dozen_stars_stand_out_in_any_direction(angle):
    rng = np.random.default_rng(1)
    got = bonus(line(rng, 80, angle), field(rng))
    assert (np.argsort(-got)[:60] < 80).sum() > 45


def test_edges_lanes_and_clusters_give_nothing():
    rng = np.random.default_rng(2)
    stars, stripe = field(rng, 60_000), line(rng, 2000, 1.0)
    stripe[:, 2:] = rng.normal(0, 5, (len(stripe), 2))
    stars = stars[(np.abs(stars[:, 0] + stars[:, 1] - 5) > 0.7) & (stars[:, 1] > -6)]
    cluster = np.hstack([0.1 * rng.standard_t(3, (2000, 2)) - 3, rng.normal(2, 0.3, (2000, 2))])
    assert (bonus(stars, stripe, cluster)[: len(stars) + len(stripe)] > 0.5).sum() < 5


def test_neither_threads_nor_order_matter():
    rng = np.random.default_rng(3)
    stars = np.vstack([line(rng, 80, 0.3), field(rng, 10_000)])
    np.testing.assert_allclose(bonus(stars[::-1], threads=2)[::-1], bonus(stars), atol=1e-5)


@pytest.mark.parametrize(("k", "n", "share"), [(20, 60, 0.1), (9, 9, 0.2), (130, 900, 0.09)])
def test_the_evidence_is_a_binomial_likelihood_ratio(k, n, share):
    want = binom.logpmf(k, n, k / n) - binom.logpmf(k, n, share)
    assert _binomial(k, n, share) == pytest.approx(want, abs=1e-4)
