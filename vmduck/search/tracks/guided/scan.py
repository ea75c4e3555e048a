"""Seeds from orbits: take a rare star to be a member, and look for others along its path."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vmduck.geometry import KM_S
from vmduck.search.tracks.guided.guide import DISTANCES_KPC, USUAL_FEH
from vmduck.search.tracks.guided.lines import (
    NEGLIGIBLE,
    SPEEDS_KMS,
    SUN_KMS,
    WIDTH,
    best_line,
    recentred,
)
from vmduck.search.tracks.guided.population import old_population
from vmduck.search.tracks.model.parallax import ZERO_POINT_MAS, Parallax
from vmduck.search.tracks.model.photometry import Photometry, PhotometryPrior
from vmduck.search.tracks.model.stars import Stars
from vmduck.search.tracks.whole.relations import pm_vectors

_DENSITY = 2.0  # members a degree
_DISPERSION_KMS = 7.0
_TRIED, _FOLLOWED, _CLIMBS = 500, 25, 3  # stars at each distance; the best of them; their steps
_TAKEN = 10.0  # a chosen line's odds count this many times over against those that follow


class Line(NamedTuple):
    rows: np.ndarray  # of the stars near it
    odds: np.ndarray


def orbit_lines(stars: Stars, cuts: PhotometryPrior, n: int) -> list[Line]:
    """The best `n` lines. Each counts as background for those that follow."""
    lines = [line for distance in DISTANCES_KPC for line in _lines(stars, cuts, distance)]
    left, chosen = np.ones(len(stars)), list[Line]()
    while lines and len(chosen) < n:
        gains = [np.log1p(line.odds * left[line.rows]).sum() for line in lines]
        rows, odds = lines.pop(int(np.argmax(gains)))
        chosen.append(Line(rows, odds * left[rows]))
        left[rows] /= 1 + _TAKEN * chosen[-1].odds
    return chosen


def _lines(stars: Stars, cuts: PhotometryPrior, distance: float) -> Iterator[Line]:
    rows, weight = _weights(stars, cuts, distance)
    variance = stars.pm_covariance[rows, :2].mean(axis=1) + (_DISPERSION_KMS / KM_S / distance) ** 2
    hopeful = weight > NEGLIGIBLE * variance
    rows, weight, variance = rows[hopeful], weight[hopeful], variance[hopeful]
    own = stars.take(rows)
    table = np.column_stack([own.direction, pm_vectors(own), variance, weight])
    at_rest = SUN_KMS - (own.direction @ SUN_KMS)[:, None] * own.direction
    speed = np.linalg.norm(KM_S * distance * table[:, 3:6] + at_rest, axis=1)
    bound = (speed > SPEEDS_KMS[0]) & (speed < SPEEDS_KMS[1])
    tried = np.argsort(-weight / variance * bound, kind="stable")[: min(_TRIED, bound.sum())]
    gains = np.array([best_line(table, table[k, :7], distance)[0] for k in tried])
    for k in tried[np.argsort(-gains, kind="stable")[:_FOLLOWED]]:
        centre = table[k, :7]
        for _ in range(_CLIMBS):
            _, near, odds, misses = best_line(table, centre, distance)
            centre = recentred(centre, odds, misses)
        yield Line(rows[near], odds)


def _weights(stars: Stars, cuts: PhotometryPrior, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and their odds on the very path and motion of a line, for a unit variance."""
    population, modulus = old_population(), 5 * np.log10(100 * distance)
    half_step = np.log(DISTANCES_KPC[1] / DISTANCES_KPC[0]) / 2
    parallax = Parallax(1 / distance + ZERO_POINT_MAS, (half_step / distance) ** 2)
    miss = np.abs(stars.parallax - parallax.central_mas) - 2 * half_step / distance
    rows = np.flatnonzero(~(miss > 3 * np.sqrt(stars.parallax_variance) + 0.05))

    photometry = Photometry.unknown(population.prior(cuts, modulus, 0.0, USUAL_FEH))
    mean = population.colours(modulus, USUAL_FEH)
    others = [population.colours(modulus + half_step, USUAL_FEH), population.colours(modulus, -1.3)]
    photometry = replace(photometry, curve=photometry.curve.about(mean, np.array(others) - mean))

    def odds(block: Stars) -> list[np.ndarray]:
        level = np.zeros(len(block))
        traits = photometry.components(block, level).sum(0) * parallax.components(block, level).sum(
            0
        )
        return [traits / (block.trait_density * block.surface_density * block.pm_density)]

    (weight,) = stars.in_blocks(odds, rows)
    return rows, weight * _DENSITY / ((2 * np.pi) ** 1.5 * np.degrees(WIDTH))
