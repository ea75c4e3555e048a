"""Thin the stars that are too common to tell anything, so that crowded fields stay affordable."""

from functools import reduce

import numpy as np

from vmduck.search.tracks.pieces.field import PM_DENSITY, PM_VARIANCE, REST_DENSITY, Visibility
from vmduck.search.tracks.pieces.locus import Start, first_locus

TYPICAL = 2.5  # stars a degree for each deg of width, of the weakest stream worth weighting for
_TELLING, _LEAST_CHANCE, _COLDEST = 0.15, 0.05, 0.1  # odds; a share; mas/yr


def weak_stream_odds(field: np.ndarray, selection: Visibility, start: Start) -> np.ndarray:
    """The odds of each star for a weak stream of this kind, with a unit density of motion."""
    traits = first_locus(start, selection.max_g).density(field, selection)[0]
    return TYPICAL * traits / (field[:, REST_DENSITY] * field[:, PM_DENSITY])


def thinned(field: np.ndarray, selection: Visibility, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and a field of those in which each also stands for the like ones left out.

    Small odds add up to ln L in proportion, so a star kept with a chance q counts 1 / q times.
    """
    best = reduce(np.maximum, (weak_stream_odds(field, selection, start) for start in Start))
    odds = best / (2 * np.pi * (field[:, PM_VARIANCE] + _COLDEST**2))
    chance = np.clip(odds / _TELLING, _LEAST_CHANCE, 1)
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(field)) < chance)
    fewer = field.take(rows, axis=0)
    fewer[:, REST_DENSITY] *= chance[rows]
    return rows, fewer
