"""On a made-up clock."""

import pytest

from vmduck.warehouse.time_left import TimeLeft


def plan(n):
    return TimeLeft({str(k): {"a": 1.0, "b": 1.0} for k in range(n)} | {"sky": {"c": 10.0}}, 0)


@pytest.mark.parametrize("at_once", [1, 2])
def test_the_speed_of_the_machine_is_learned_however_many_tasks_run_at_once(at_once):
    left, now = plan(20), 0.0
    assert left.seconds() is None
    for first in range(0, 10, at_once):
        for step in "ab":
            for done, seconds in ((0, 0), (1, 3)):
                now += seconds
                for k in range(first, first + at_once):
                    left.advance(str(k), step, done, now)
    assert left.share() == pytest.approx(0.4)
    assert left.seconds() == pytest.approx(now * 0.6 / 0.4)


def test_a_step_that_is_slower_than_planned_gets_its_own_rate():
    left = plan(10)
    for k in range(10):
        left.advance(str(k), "a", 0, k)
        left.advance(str(k), "a", 1, k + 1)
        left.revise(str(k), "b", 0)  # it turns out to be fresh
    assert left.seconds() == pytest.approx(10)
    left.advance("sky", "c", 0, 10)
    left.advance("sky", "c", 0.5, 60)
    assert 50 / 1.5 < left.seconds() <= 50


def test_a_revised_cost_changes_the_time_left_unless_the_step_is_done():
    left = plan(1)
    left.advance("0", "a", 0, 0)
    left.advance("0", "a", 1, 2)
    left.revise("0", "a", 0)
    left.revise("sky", "c", 30)
    assert left.seconds() == pytest.approx(62)
