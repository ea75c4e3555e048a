"""Targets in the toy sky, whose background is known exactly."""

import numpy as np
import pytest

from tests.search.tracks.whole.test_whole_streams import LIMITS, TOY, as_stars, field, stream
from vmduck.search.tracks.targeted.guesses import Target
from vmduck.search.tracks.targeted.search import search_target


def search(seed, density, along, span=(-8, 8), path=(0,)):
    """The target is 0.3° and 0.3 mas/yr off the stream."""
    rng, x = np.random.default_rng(seed), np.array(along, float)
    stars = as_stars(np.vstack([field(rng), stream(rng, density, span, path)]))
    y = 0 * x + 0.3 * (len(x) > 1)
    points = [*TOY.to_sky(x, y), *TOY.unrotate_pm(x, y, 6.3 + 0.04 * x, -5 + 0 * x)]
    target = Target(np.column_stack(points), 0.5, 0.5, LIMITS)
    return search_target(target, stars.take(target.lane().holds(stars.direction)), seed)


@pytest.fixture(autouse=True)
def few_copies(monkeypatch):
    monkeypatch.setattr("vmduck.search.tracks.targeted.search.COPIES", 12)


def test_an_upper_limit_lies_above_the_true_density_but_not_far():
    limits = np.array([search(seed, 0.5, [-8, 0, 8]).limit for seed in range(6)])
    assert (limits > 0.5).all() and (limits < 2).all()


def test_empty_fields_are_no_detections():
    chances = [search(seed, 0, [-8, 8]).false_alarm for seed in range(6)]
    assert min(chances) > 0.01 and np.median(chances) > 0.2


def test_a_cluster_s_tails_are_found_in_any_direction():
    found = search(0, 2.5, [0], span=(-4, 4), path=(0.7, 0))
    assert found.false_alarm < 1e-3 and found.fit.p.sum() == pytest.approx(20, abs=4)
