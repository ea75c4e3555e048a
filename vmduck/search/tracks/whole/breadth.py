"""Tell a stream from a ridge on something far wider, such as Sagittarius.

The flows have learned part of a wide structure, so they are no guide here. The test needs none: at
each distance from the track, it counts how many of the stars near the fit's proper motion have
just that motion. A stream makes one narrow peak in that share. A wide structure makes a broad one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vmduck.search.tracks.model.proper_motion import SOLAR_MASYR
from vmduck.search.tracks.model.stars import Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.search.tracks.whole.assembly import Detection
from vmduck.search.tracks.whole.relations import within

_REACH, _STEP = 14.0, 0.5  # deg across the track
NARROW = 0.3  # deg: a thinner fit stands out from anything broad
# With no flank in the data there is no peak to see, but a fit beyond both of these is wide too.
_WIDE, _THICK = 1.2, 0.75  # deg and kpc. A near stream is often wider, but never as thick.
# So is one along the edge of the data that may be this thick, in kpc: its other flank is unseen.
_THICK_AT_EDGE, _UNSEEN = 0.3, 0.2
_SWIFTEST = 500 / 4.74  # kpc mas/yr, across the line of sight
_BROAD = (2.5, 3.5, 5.0, 7.0)  # deg, Gaussian sigma
_INNER, _OUTER = 2.5, 30.0  # chi² in proper motion
_SIGMAS = 4.0
_STANDS_OUT = 1.5  # a stream's own peak over that of a structure beneath it


@dataclass(frozen=True)
class Breadth:
    """`read` gives the searched stars of a lane."""

    read: Callable[[Lane], Stars]

    def __call__(self, work: tuple[StreamFit, object]) -> float | None:
        """The Gaussian width of the wide structure that a fit is part of, or None."""
        stream = work[0].stream
        if stream.profile.width_deg < NARROW:
            return None
        lane = replace(stream.lane(0.0, 0.0), reach=np.full(len(stream.profile.widths), _REACH))
        everywhere, residual, inner, alike = self.read(lane).in_blocks(partial(_compared, stream))
        own = stream.profile.width_deg
        narrow, broad, sigmas, width = _peaks(residual, inner, alike, own)
        if sigmas > _SIGMAS and narrow < _STANDS_OUT * broad:
            return width
        thickness = np.radians(own) * _farthest(stream)
        cut_off = thickness > _THICK_AT_EDGE and _lacks_a_flank(everywhere, own)
        return max(own, _WIDE) if cut_off or (own > _WIDE and thickness > _THICK) else None


def _compared(stream: Stream, block: Stars) -> tuple[np.ndarray, ...]:
    """Every star's distance from the track. For those near its motion: the same, whether they have
    just that motion, and how like its members they are."""
    stars = block.seen_from(stream.frame)
    residual = stream.profile.residuals(stars)
    # The Sun's own motion changes across the track, and a wide structure is warm.
    slack = stream.motion.scale_masyr * np.hypot(0.02, 0.004 * residual)
    chi2 = stream.motion.chi2(stars, slack**2)
    near = stars.take(chi2 < _OUTER)
    ratio = stream.trait_density(near) / near.trait_density if len(near) else np.ones(0)
    return residual, residual[chi2 < _OUTER], chi2[chi2 < _OUTER] < _INNER, ratio / (ratio + 1)


def with_breadths(found: Sequence[Detection], widths: Sequence[float | None]) -> list[Detection]:
    """A weaker fit, later in `found`, inside a wide structure is part of it, unless it is thin."""
    marked: list[Detection] = []
    for one, width in zip(found, widths, strict=True):
        stream = one.fit.stream
        around = (
            wide.breadth
            for wide in marked
            if wide.breadth and within(wide.fit.stream, wide.breadth, stream)
        )
        width = width or (next(around, None) if stream.profile.width_deg >= NARROW else None)
        marked.append(replace(one, breadth=width))
    return marked


def _lacks_a_flank(residual: np.ndarray, width: float) -> bool:
    """By the counts of all stars, in strips 2° across."""
    middle = 2 * width + 1.5
    left, centre, right = (
        np.count_nonzero(np.abs(residual - at) < 1) for at in (-middle, 0, middle)
    )
    return bool(min(left, right) < _UNSEEN * centre)


def _farthest(stream: Stream) -> float:
    """In kpc, as its parallax and its speed allow."""
    parallax = stream.parallax.central_mas - 2 * np.sqrt(stream.parallax.variance)
    return float(1 / max(parallax, (stream.motion.scale_masyr - SOLAR_MASYR) / _SWIFTEST, 1e-3))


def _peaks(
    residual: np.ndarray, inner: np.ndarray, weight: np.ndarray, width: float
) -> tuple[float, float, float, float]:
    """The heights of a narrow and a broad peak at the track; the latter's sigmas and width."""
    edges = np.arange(-_REACH, _REACH + _STEP, _STEP)
    peak, rest, squares = (
        np.histogram(residual, edges, weights=w)[0]
        for w in (weight * inner, weight * ~inner, weight**2)
    )
    seen = rest > 1
    if seen.sum() < 12:
        return 0.0, 0.0, 0.0, width
    x, share = (edges[1:] - _STEP / 2)[seen], peak[seen] / rest[seen]
    usual = peak.sum() / rest.sum() + 1e-3
    errors = np.sqrt(usual * squares[seen] / (1 + usual)) * (1 + usual) / rest[seen]
    smooth = [np.ones(len(x)), x, np.exp(-0.5 * (x / width) ** 2)]

    def fitted(*shapes: np.ndarray) -> tuple[np.ndarray, float]:
        basis = np.column_stack(shapes) / errors[:, None]
        heights = np.linalg.lstsq(basis, share / errors)[0]
        return heights, float(np.square(basis @ heights - share / errors).sum())

    best, plain = (0.0, 0.0, 0.0, width), fitted(*smooth)[1]
    for sigma in _BROAD:
        for centre in np.linspace(-1.5, 1.5, 7) * sigma:
            heights, chi2 = fitted(*smooth, np.exp(-0.5 * ((x - centre) / sigma) ** 2))
            gain = np.sqrt(max(plain - chi2, 0) / max(chi2 / len(x), 1))
            if heights[3] > 0 and gain > best[2]:
                best = heights[2], heights[3] * np.exp(-0.5 * (centre / sigma) ** 2), gain, sigma
    return best
