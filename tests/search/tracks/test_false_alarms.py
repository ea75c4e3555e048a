import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import pareto, poisson

from vmduck.search.tracks.false_alarms import Noise, poisson_limit, rate_curve

SIGNIFICANCES = st.lists(st.floats(6, 12).map(lambda value: round(value, 1)), max_size=30)


def test_the_papers_counts_give_its_11_percent():
    # Section 4.3: 262 real streams, 102 of them above the best of 19 false ones in 44 patches.
    real = np.r_[np.linspace(8, 8.85, 160), np.linspace(8.87, 80, 102)]
    curve = rate_curve(real, np.linspace(8, 8.86, 19), 163 / 44)
    assert curve["n_false"][0] == pytest.approx(70, abs=0.5)
    best = {name: values[curve["best"]].item() for name, values in curve.items()}
    assert (best["significance"], best["n_real"], best["n_null"]) == (8.86, 102, 0)
    assert round(100 * best["rate_limit"]) == 11


@given(SIGNIFICANCES, SIGNIFICANCES)
def test_the_curve_agrees_with_counting(real, null):
    curve = rate_curve(real, null, 2)
    for found, name in ((real, "n_real"), (null, "n_null")):
        assert list(curve[name]) == [sum(v > s for v in found) for s in curve["significance"]]
    assert curve["best"].sum() == bool(real)
    assert poisson.cdf(curve["n_null"], poisson_limit(curve["n_null"])) == pytest.approx(0.05)


@given(SIGNIFICANCES, st.integers(1, 200), st.floats(0.01, 2))
def test_no_more_than_the_allowed_noise_passes_the_threshold(found, n_patches, allowed):
    noise = Noise(np.array(found), n_patches, prior_scale=0.05)
    assert noise.per_patch(noise.threshold(allowed) + 1e-9) <= allowed


@pytest.mark.parametrize("per_patch", [0.5, 3, 20])
def test_one_patch_gives_a_steady_threshold_that_is_not_lax(per_patch):
    rng = np.random.default_rng(0)
    tail = pareto(26, scale=7)
    skies = [tail.rvs(rng.poisson(per_patch), random_state=rng) for _ in range(300)]
    thresholds = np.array([Noise(sky, 1, prior_scale=1 / 26).threshold(0.02) for sky in skies])
    assert thresholds.std() < 0.5
    assert np.mean(per_patch * tail.sf(thresholds)) < 0.02
