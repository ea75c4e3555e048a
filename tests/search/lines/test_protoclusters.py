import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vmduck.errors import VmduckError
from vmduck.search.lines.footprint import Footprint
from vmduck.search.lines.hough import HoughGrid, LineFinder
from vmduck.search.lines.protoclusters import protocluster


@pytest.fixture(scope="module")
def finder():
    return LineFinder(HoughGrid(10, 40, 30, 2, 2, 7, 3), Footprint.full(15))


def naive(roi, region, phi, lam, pm, finder, max_chi2):
    """Section 3.3 word for word, with the line finder run again on each concatenation."""

    @functools.cache
    def sigma(group):
        rows = np.isin(roi, group)
        return np.nanmax(finder.significance(finder.counts(phi[rows], lam[rows])))

    def mergeable(a, b):
        p, q = pm[np.isin(roi, a)], pm[np.isin(roi, b)]
        return (
            len(set(region[list(a + b)])) == len(a + b)
            and np.sum((p.mean(0) - q.mean(0)) ** 2 / (p.var(0) + q.var(0))) < max_chi2
            and sigma(a + b) > max(sigma(a), sigma(b))
        )

    groups = [(k,) for k in range(len(region))]
    while pairs := [pair for pair in itertools.combinations(groups, 2) if mergeable(*pair)]:
        a, b = max(pairs, key=lambda pair: sigma(pair[0] + pair[1]))
        groups = sorted({*groups, tuple(sorted(a + b))} - {a, b})
    return [(group, sigma(group)) for group in sorted(groups, key=lambda group: -sigma(group))]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 1, 5]))
def test_matches_the_naive_algorithm(finder, seed, max_chi2):
    rng = np.random.default_rng(seed)
    roi = rng.permutation(np.repeat(np.arange(12), rng.integers(10, 40, 12)))
    region = rng.integers(100, 107, 12)
    phi, lam = rng.uniform(-7, 7, (2, len(roi)))
    lam = np.where(rng.random(len(roi)) < 0.25, (roi % 2 - 0.5) * phi, lam)
    pm = rng.normal(0, 0.8, (12, 2))[roi] + rng.normal(0, 1, (len(roi), 2))
    found = protocluster(roi, region, phi, lam, pm, finder, max_chi2=max_chi2)
    expected = naive(roi, region, phi, lam, pm, finder, max_chi2)
    assert [(tuple(group.rois), group.line.sigma) for group in found] == expected


def test_copies_merge_only_across_regions_and_at_one_proper_motion(finder):
    phi = np.tile(np.linspace(-8, 8, 20), 5)
    roi = np.repeat(np.arange(5), 20)
    pm = np.column_stack([phi / 8 + 10 * (roi == 4), 0 * phi])
    found = protocluster(roi, [7, 7, 8, 9, 10], phi, 0.3 * phi, pm, finder, max_chi2=1)
    assert [group.rois.tolist() for group in found] == [[0, 2, 3], [1], [4]]
    assert [group.line.count for group in found] == [60, 20, 20]


def test_no_rois_and_missing_rois(finder):
    assert protocluster([], [], [], [], np.empty((0, 2)), finder, max_chi2=1) == []
    with pytest.raises(VmduckError, match="each of ROIs 0 to 1"):
        protocluster([0], [5, 6], [0.0], [0.0], [[1, 1]], finder, max_chi2=1)
