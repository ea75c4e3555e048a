"""The weighted scan, in a small and crowded toy field."""

import numpy as np
from scipy.stats import norm

from vmduck.search.tracks.pieces.field import Visibility, sort_key
from vmduck.search.tracks.pieces.scan import scan

RADIUS, N_FIELD, N_STREAM, MOTION = 3.0, 100_000, 250, (6, -5)


def test_a_rich_stream_of_ordinary_stars_is_the_best_line_in_a_crowd(monkeypatch):
    rng, n = np.random.default_rng(0), N_FIELD + N_STREAM
    r, angle = RADIUS * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    x, y, pm = r * np.cos(angle), r * np.sin(angle), rng.normal(0, 5, (2, n))
    commonness = np.exp(rng.normal(0, 2, n))
    own = slice(N_STREAM)
    x[own], y[own] = rng.uniform(-2.8, 2.8, N_STREAM), rng.normal(0.5, 0.2, N_STREAM)
    pm[:, own], commonness[own] = rng.normal(MOTION, 0.5, (N_STREAM, 2)).T, 1
    blank = np.full((4, n), np.nan)
    background = norm.pdf(pm, scale=5).prod(axis=0), commonness * n / (np.pi * RADIUS**2)
    columns = [x, y, *pm, np.full(n, 0.09), *blank, *background, sort_key(x, y, pm[0])]
    field = np.array(columns, np.float32).T
    disc = Visibility(RADIUS, np.full((10, 10), np.pi / 4), 20.0, (0.5, 1.0))

    def best_on_the_stream():
        lines = scan(field, disc, 0.5, 1)
        there = (np.hypot(*(lines[:, 6:8] - MOTION).T) < 1.5) & (np.abs(np.sin(lines[:, 1])) < 0.2)
        return lines[there, 0].max(initial=0), lines[:, 0].max()

    own, best = best_on_the_stream()
    monkeypatch.setattr("vmduck.search.tracks.pieces.scan._RICHER", np.inf)
    assert own == best > best_on_the_stream()[0] + 1
