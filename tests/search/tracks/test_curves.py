import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vmduck.search.tracks.model.curves import Axis, CurvePrior
from vmduck.search.tracks.model.density import _best_states, _switch
from vmduck.search.tracks.model.kernels import Neighbours

AXIS = Axis(-10.0, 2.0, 21)
PRIOR = CurvePrior(AXIS, ((3.0, 9.0), (0.2, 2.0)), mean=1.0)
KERNEL = PRIOR.kernel()


@given(st.integers(0, 1000), st.integers(1, 30))
def test_a_curve_is_the_textbook_gaussian_process(seed, n):
    rng = np.random.default_rng(seed)
    x, y, variance = rng.uniform(-4, 12, n), rng.normal(1, 2, n), rng.uniform(0.05, 2, n)
    curve = PRIOR.fit(AXIS.place(x), y, 1 / variance)

    basis = np.array([np.interp(x, AXIS.nodes, row) for row in np.eye(AXIS.size)]).T
    total = basis @ KERNEL @ basis.T + np.diag(variance)
    link = np.linalg.solve(total, basis @ KERNEL).T
    covariance = KERNEL - link @ basis @ KERNEL
    np.testing.assert_allclose(curve.mean, 1 + link @ (y - 1), atol=1e-8)
    np.testing.assert_allclose(curve.covariance(), covariance, atol=1e-8)
    np.testing.assert_allclose(curve.variance, covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(
        curve.variance_at(AXIS.place(x)), (basis @ covariance @ basis.T).diagonal(), atol=1e-8
    )
    # The fit, the penalty and the Occam factor together give the marginal likelihood.
    misfit = 0.5 * ((y - basis @ curve.mean) ** 2 / variance + np.log(variance)).sum()
    marginal = 0.5 * ((y - 1) @ np.linalg.solve(total, y - 1) + np.linalg.slogdet(total)[1])
    assert misfit + curve.penalty + curve.occam == pytest.approx(marginal)


@given(st.integers(0, 1000))
def test_the_steps_of_density_are_the_best_of_all(seed):
    gains = np.random.default_rng(seed).normal(0, 6, (5, 2))

    def value(states):
        on = np.flatnonzero(np.array(states) >= 0)
        used = [2 if state < 0 else state for state in states[on[0] : on[-1] + 1]]
        return sum(gains[i, states[i]] for i in on) - sum(map(_switch, used, used[1:], [2] * 5))

    every = [np.array(s) - 1 for s in np.ndindex(*[3] * 5) if any(s)]
    states, cost = _best_states(gains)
    assert value(states) == pytest.approx(max(map(value, every)))
    assert value(states) + cost == pytest.approx(gains[states >= 0, states[states >= 0]].sum())


def test_a_star_is_not_its_own_neighbour():
    rng = np.random.default_rng(0)
    ids, (x, y), weight = np.arange(50), rng.normal(0, 1, (2, 50)), rng.uniform(0.1, 1, 50)
    kernels = np.exp(-0.5 * (((x - x[:, None]) / 2) ** 2 + (y - y[:, None]) ** 2)) / (4 * np.pi)
    found = Neighbours.of(ids, x, y, weight).density(ids, x, y, (2.0, 1.0))
    np.testing.assert_allclose(found, (kernels - np.eye(50) / (4 * np.pi)) @ weight, atol=2e-3)
