"""Correct a learned background where it matters: at a stream's own motion and parallax.

Members of every kind are weighed on all their traits, so a free colour curve would seek out any
part of the diagram where the flows fall short, as they do among faint stars and quasars. The
stream's flanks have the same shortfall, and show its size.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.stars import Stars
from vmduck.search.tracks.whole.stream import Stream

_FIRST, _STEPS, _SHAPE = np.array([12.0, -0.6]), np.array([0.1, 0.025]), (100, 140)  # G, colour
_SMOOTHING = (2.5, 2.5)  # cells
_BEYOND, _NEAREST = 2.5, 0.5  # where a flank starts: widths, and deg
_PRIOR_STARS = 10.0  # that say the background is right
_LIMITS = (0.6, 4.0)


def checked_on_flanks(stars: Stars, stream: Stream) -> Stars:
    """The same stars. Their background follows the flanks' counts in G and colour."""
    ribbon = stars.seen_from(stream.frame)
    place = (np.column_stack([ribbon.g, ribbon.colour]) - _FIRST) / _STEPS
    inside = ((place >= 0) & (place < _SHAPE)).all(axis=1)
    miss = np.abs(ribbon.phi2 - ribbon.at.of(stream.path.mean))
    flank = miss > np.maximum(_BEYOND * ribbon.at.of(stream.widths), _NEAREST)
    flank &= ~np.isnan(place).any(axis=1)
    area = (1 / ribbon.surface_density[flank]).sum()
    own, cells = ribbon.take(flank & inside), place[flank & inside].astype(np.intp)

    # Where the background is right, these weights add up to the volume that the stars fill.
    alike = gaussian(np.array(stream.pm_misses(own)), np.array(stream.pm_variances(own))).prod(0)
    alike *= stream.sequence.parallax_density(own, own.at.of(stream.sequence.offset.mean))
    weights = alike / (own.surface_density * own.trait_density * own.pm_density)
    flat = np.ravel_multi_index(tuple(cells.T), _SHAPE)
    seen, squares = (_smooth(np.bincount(flat, weights**k, np.prod(_SHAPE))) for k in (1, 2))
    # The catalogue ends at some magnitude, and so does that volume.
    reached = np.clip(place[inside, 0].max(initial=0) - np.arange(_SHAPE[0]), 0, 1)
    expected = area * _STEPS.prod() * _smooth(np.repeat(reached, _SHAPE[1]))
    prior = _PRIOR_STARS * squares / (seen + 1e-30) / (4 * np.pi * np.prod(_SMOOTHING))
    prior = np.where(seen > 0, prior, np.inf)
    factor = np.clip(1 + (seen - expected) / (expected + prior + 1e-30), *_LIMITS)

    pm_density = stars.pm_density.copy()
    pm_density[inside] *= map_coordinates(factor, place[inside].T - 0.5, order=1, mode="nearest")
    return replace(stars, pm_density=pm_density)


def _smooth(values: np.ndarray) -> np.ndarray:
    return gaussian_filter(values.reshape(_SHAPE).astype(float), _SMOOTHING, mode="constant")
