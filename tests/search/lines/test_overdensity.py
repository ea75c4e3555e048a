import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from vmduck.errors import VmduckError
from vmduck.search.lines.overdensity import Annulus


def brute_force(counts, area, size, hole, stride, wrap):
    rows, columns = counts.shape
    sigma = np.full(counts.shape, np.nan)
    for i, j in np.argwhere(area > 0):
        scaled = []
        for di, dj in itertools.product(range(-(size // 2), size // 2 + 1), repeat=2):
            p, q = i + di * stride[0], j + dj * stride[1]
            if wrap and not 0 <= q < columns:
                p, q = rows - 1 - p, q % columns
            exists = 0 <= p < rows and 0 <= q < columns and area[p, q] > 0
            if exists and max(abs(di), abs(dj)) > hole // 2:
                scaled.append(counts[p, q] / area[p, q] * area[i, j])
        if 3 * len(scaled) >= size**2 - hole**2:
            b = np.mean(scaled)
            sigma[i, j] = (counts[i, j] - b) / np.sqrt(b + np.var(scaled) / len(scaled) + 1)
    return sigma


@given(
    seed=st.integers(0, 999),
    ring=st.sampled_from([(3, 1), (5, 1), (5, 3), (7, 3)]),
    stride=st.sampled_from([(1, 1), (2, 1), (1, 2)]),
    wrap=st.booleans(),
    mean=st.sampled_from([0, 0.2, 20, 1e6]),
)
def test_map_and_peak_match_brute_force(seed, ring, stride, wrap, mean):
    rng = np.random.default_rng(seed)
    area = rng.uniform(0.5, 2, (11, 14)) * (rng.random((11, 14)) > 0.2)
    counts = rng.poisson(mean * area)
    annulus = Annulus(area, size=ring[0], hole=ring[1], stride=stride, wrap=wrap)
    sigma = annulus.significance(counts)
    assert_allclose(sigma, brute_force(counts, area, *ring, stride, wrap), atol=1e-7)
    i, j, peak, _ = annulus.peak(counts)
    assert (i * 14 + j, peak) == (np.nanargmax(sigma), np.nanmax(sigma))


def test_a_pixel_on_a_flat_background():
    counts = np.full((11, 11), 8)
    counts[5, 5] = 38
    assert Annulus(np.ones((11, 11)), size=11, hole=3).peak(counts) == pytest.approx((5, 5, 10, 8))


@pytest.mark.parametrize(("size", "hole"), [(6, 3), (7, 2), (3, 3), (5, -1)])
def test_malformed_annuli_are_refused(size, hole):
    with pytest.raises(VmduckError, match="odd"):
        Annulus(np.ones((9, 9)), size=size, hole=hole)
