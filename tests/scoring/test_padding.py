"""Copies of stars fill the part of a patch that a catalogue lacks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vmduck.scoring.features import covers_disc
from vmduck.scoring.inputs import TrainingStars
from vmduck.scoring.padding import padded

RADIUS = 11.0


def stars_where(covered, n=6000):
    rng = np.random.default_rng(3)
    position = rng.uniform(-RADIUS, RADIUS, (n, 2))
    position = position[(np.hypot(*position.T) < RADIUS) & covered(*position.T)]
    pm = rng.normal(0, 5, position.shape) + 0.3 * position
    photometry = rng.uniform([16, 0.5], [20, 1], position.shape)
    return TrainingStars(position, pm, photometry, np.hypot(*position.T) < 10, RADIUS)


@given(edge=st.floats(-5, 8), hole=st.floats(0, 3))
def test_the_disc_is_filled_evenly_and_the_real_stars_stay_as_they_are(edge, hole):
    def covered(x, y):
        return (x < edge) & (np.hypot(x + 7, y - 2) > hole)

    stars = stars_where(covered)
    full, n = padded(stars, covered, RADIUS), len(stars.pm)
    assert len(full.pm) == n + full.n_copies == pytest.approx(6000 * np.pi / 4, rel=0.1)
    assert covers_disc(full.position, RADIUS)
    assert not covered(*full.position[n:].T).any() and not full.searchable[n:].any()
    for name in ("position", "pm", "photometry", "searchable"):
        np.testing.assert_array_equal(getattr(full, name)[:n], getattr(stars, name))


def test_copies_move_as_the_stars_beside_them():
    stars = stars_where(lambda x, _: x < 0)
    full = padded(stars, lambda x, _: x < 0, RADIUS)
    copies = slice(len(stars.pm), None)
    assert np.corrcoef(full.position[copies, 1], full.pm[copies, 1])[0, 1] > 0.1


@pytest.mark.parametrize("covered", [lambda x, _: x < 99, lambda _, y: np.abs(y) < 0.5])
def test_a_whole_disc_and_a_narrow_strip_get_no_copies(covered):
    stars = stars_where(covered)
    assert padded(stars, covered, RADIUS) is stars
