import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from vmduck.errors import VmduckError
from vmduck.scoring import devices
from vmduck.scoring.inputs import Window
from vmduck.scoring.reference import log_mean_density
from vmduck.scoring.score import estimate_seconds, score_windows
from vmduck.settings.recipe import load_recipe

QUICK = load_recipe("anode", {"steps": 20})
SMALL_PAPER = load_recipe(
    "paper", {"blocks": 2, "hidden_units": 16, "epochs": 3, "average_epochs": 2}
)
TRAINERS = pytest.mark.parametrize(
    ("recipe", "device"),
    [(QUICK, "cpu"), (QUICK, "torch-cpu"), (SMALL_PAPER, "cpu")],
    ids=["compiled", "stacked", "nflows"],
)
WINDOW = Window(0, 0, 6, seed=1)


def score(stars, window=WINDOW, recipe=QUICK, device="cpu"):
    return score_windows(stars, [window], recipe, threads=1, device=device)[0]


def add_stream(stars, n):
    rng = np.random.default_rng(1)
    along = rng.uniform(-8, 8, n)
    stars.position[:n] = np.c_[along, 0.4 * along + rng.normal(0, 0.2, n)]
    stars.pm[:n] = rng.normal([3, -8], 0.3, (n, 2))
    stars.photometry[:n, 1] = rng.normal(0.6, 0.03, n)  # the turn-off colour
    stars.searchable[:n] = True
    return stars


def test_a_simulated_stream_scores_highest(make_stars):
    result = score(add_stream(make_stars(20000), 300), recipe=load_recipe("anode"))
    assert (result.rows[np.argsort(-result.rank_score)[:100]] < 300).sum() > 80  # 5 by chance
    assert abs(np.median(result.log_r)) < 0.2
    assert (result.loss_curve[0, -1], result.attempts) == (result.loss_inside, 1)
    assert result.loss_inside < result.loss_curve[0, 0]


def test_a_control_region_is_cut_to_an_even_share_that_training_cannot_exhaust(
    make_stars, monkeypatch
):
    stars, seen = make_stars(20000), []
    monkeypatch.setattr("vmduck.scoring.score._AMPLE", 100)
    monkeypatch.setattr("vmduck.scoring.score._compare_flows", lambda found, *_: seen.extend(found))
    outside = np.flatnonzero((stars.pm[:, 0] < 0) | (stars.pm[:, 0] >= 6))
    for steps in (10, 1000):
        score(stars, recipe=load_recipe("anode", {"steps": steps, "batch_size": 64, "detail": 0}))
    few, every = (contest.control.rows for contest in seen)
    assert every.tolist() == outside.tolist() and set(few) < set(every)
    assert 640 <= len(few) < 1280 and few.mean() == pytest.approx(outside.mean(), rel=0.01)


def test_dither_is_each_windows_own(make_stars):
    stars, steady = make_stars(8000), QUICK.model_copy(update={"dither": 0})
    windows = [WINDOW, replace(WINDOW, seed=2)]
    noise = [score(stars, own).rank_score - score(stars, own, steady).rank_score for own in windows]
    np.testing.assert_allclose(np.cov(noise), QUICK.dither**2 * np.eye(2), atol=0.005)


def test_log_r_is_the_density_ratio_whatever_ranks_the_stars(make_stars):
    stars = add_stream(make_stars(8000), 100)
    plain = score(stars, recipe=QUICK.model_copy(update={"dither": 0, "detail": 0, "floor": 0}))
    np.testing.assert_array_equal(plain.rank_score, plain.log_r)
    result = score(stars)
    np.testing.assert_array_equal(result.log_r, plain.log_r)
    assert np.std(result.rank_score - result.log_r) > QUICK.dither


def test_a_floor_keeps_sparse_stars_out_of_the_top(make_stars):
    stars, shares = make_stars(8000), []
    windows = [Window(0, low, low + 6, seed=low + 9) for low in (-1, 0, 1)]
    for changes in ({"floor": 0, "pool_controls": False}, {}):
        recipe = load_recipe("anode", {"steps": 300} | changes)
        result = score_windows(stars, windows, recipe, threads=1)[1]
        top = result.rows[np.argsort(-result.rank_score)[:100]]
        shares.append((stars.photometry[top, 0] < 15.8).mean())  # 5% of all stars
    assert shares[1] < 0.1 and shares[1] < shares[0] / 1.5


def test_the_paper_recipe_favours_a_simulated_stream(make_stars):
    recipe = SMALL_PAPER.model_copy(update={"learning_rate": 1e-2, "epochs": 12})
    result = score(add_stream(make_stars(), 400), recipe=recipe)
    assert result.log_r[result.rows < 400].mean() > result.log_r[result.rows >= 400].mean() + 1


def test_epochs_are_averaged_as_densities(make_stars):
    assert np.exp(log_mean_density(np.log([[1.0, 2.0], [9.0, 4.0]]))) == pytest.approx([5, 3])
    last_only = SMALL_PAPER.model_copy(update={"average_epochs": 1})
    one, two = (score(make_stars(), recipe=recipe) for recipe in (last_only, SMALL_PAPER))
    np.testing.assert_array_equal(one.loss_curve, two.loss_curve)
    assert not np.allclose(one.log_r, two.log_r)


@TRAINERS
def test_scores_depend_on_the_seed_alone(make_stars, recipe, device):
    stars, fractions = make_stars(1500), []
    recipe = recipe.model_copy(update={"epochs": 5, "pool_controls": False})  # flows of two lengths
    windows = [Window(1, -9, -3, seed=7), WINDOW, replace(WINDOW, seed=2)]
    _, together, reseeded = score_windows(
        stars, windows, recipe, threads=2, device=device, progress=fractions.append
    )
    alone = score(stars, WINDOW, recipe, device)
    np.testing.assert_array_equal(together.log_r, alone.log_r)
    np.testing.assert_array_equal(together.loss_curve, alone.loss_curve)
    assert not np.allclose(reseeded.log_r, alone.log_r)
    assert fractions == sorted(fractions)
    assert fractions[0] < fractions[-2] == 1


@pytest.mark.parametrize("bands", [0, 1, 2])
def test_both_trainers_give_the_same_scores(make_stars, bands):
    stars = make_stars(bands=bands)
    compiled, stacked = score(stars), score(stars, device="torch-cpu")
    assert compiled.log_r.dtype == np.float32
    np.testing.assert_allclose(compiled.log_r, stacked.log_r, atol=0.02)


def test_rows_are_the_searchable_stars_of_a_half_open_window(make_stars):
    stars = make_stars()
    stars.pm[:] = stars.pm.round()
    expected = [i for i, pm in enumerate(stars.pm[:, 0]) if pm in range(6) and stars.searchable[i]]
    assert score(stars).rows.tolist() == expected


@pytest.mark.parametrize(
    ("n", "low", "high"), [(0, 0, 6), (500, 90, 96), (500, -99, 99), (9, 0, 6)]
)
def test_too_few_stars_on_either_side_give_neutral_scores(make_stars, n, low, high):
    result = score(make_stars(n), Window(0, low, high, seed=0))
    assert result.attempts == 0
    assert result.log_r.tolist() == [0] * len(result.rows)


@TRAINERS
@pytest.mark.parametrize("inside", [30, 470])
def test_a_few_dozen_stars_with_ties_on_a_line(make_stars, recipe, device, inside):
    stars = make_stars(500)
    stars.position[:, 1], stars.photometry[:, 0] = 0, 19
    stars.photometry[:, 1] = stars.photometry[:, 1].round(1)
    stars.pm[:, 0] = np.where(np.arange(500) < inside, 3, -3)
    result = score(stars, WINDOW, recipe, device)
    assert result.attempts == 1
    assert np.isfinite(result.log_r).all()


def test_a_small_one_sided_control_region_invents_no_anomalies(make_stars):
    result = score(make_stars(), Window(0, -99, 5, seed=0), load_recipe("anode"))
    assert abs(np.median(result.log_r)) < 1
    assert np.percentile(result.log_r, 99) < 10


@TRAINERS
def test_lasting_divergence_is_reported(make_stars, recipe, device):
    wild = recipe.model_copy(update={"learning_rate": 1e8})
    with pytest.raises(VmduckError, match=r"0 to 6 mas/yr.*diverged in all 3.*learning_rate"):
        score(make_stars(500), WINDOW, wild, device)


def test_a_diverging_flow_is_retrained_more_gently(make_stars):
    result = score(
        make_stars(),
        recipe=load_recipe("anode", {"learning_rate": 30, "max_attempts": 9, "steps": 50}),
    )
    assert result.attempts > 1
    assert np.isfinite(result.log_r).all()


def test_bad_input_is_named(make_stars):
    stars = make_stars(100)
    with pytest.raises(VmduckError, match="no finite pm"):
        replace(stars, pm=stars.pm * np.nan)
    with pytest.raises(VmduckError, match="position has shape"):
        replace(stars, position=stars.position[:5])
    with pytest.raises(VmduckError, match="axis must be 0 or 1"):
        score(stars, replace(WINDOW, axis=2))
    with pytest.raises(VmduckError, match="no device 'gpu'"):
        score(stars, device="gpu")
    with pytest.raises(VmduckError, match="finds no 'cuda:99'"):
        score(stars, device="cuda:99")


def test_torch_takes_over_without_numba(make_stars, monkeypatch):
    monkeypatch.setitem(sys.modules, "vmduck.scoring.cpu.compiled", None)
    monkeypatch.setattr(devices, "kernel_works", devices.kernel_works.__wrapped__)
    with pytest.warns(UserWarning, match="numba is unusable"):
        result = score(make_stars())
    np.testing.assert_array_equal(result.log_r, score(make_stars(), device="torch-cpu").log_r)


def test_heavy_libraries_load_only_when_needed():
    program = """
import sys
import numpy as np
import vmduck.settings.recipe, vmduck.scoring.score
assert not {"torch", "numba"} & set(sys.modules)
from vmduck.scoring.flows import fit_flow
fit_flow(np.eye(3))
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_only_trainable_windows_cost_time():
    assert estimate_seconds(1000, [0, 1000], SMALL_PAPER, threads=1) == 0
    assert 0 < estimate_seconds(1000, [300], SMALL_PAPER, threads=1) < np.inf
