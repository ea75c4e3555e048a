"""Fit a whole stream by expectation-maximisation, against a fixed background."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vmduck.geometry import GreatCircle, to_radec
from vmduck.search.tracks.fitting import COLDNESS, HOTTEST, WIDTHS
from vmduck.search.tracks.whole.curves import Curve, fit_curve
from vmduck.search.tracks.whole.density import Coverage, smoothed, stepped
from vmduck.search.tracks.whole.sequence import DISTANCE_PRIOR, Limits, Sequence
from vmduck.search.tracks.whole.stars import ALONG, BINS, Lane, Ribbon, Stars, frame_angles
from vmduck.search.tracks.whole.stream import (
    MOTION_PRIOR,
    PATH_PRIOR,
    WIDTH_PRIOR,
    Cocoon,
    Grown,
    Stream,
    StreamTerms,
)

_CREEP = 3.0  # deg: how far an end may move in one call
_HOPELESS = 5e-4  # a star with lower odds is set aside
_ERROR_PRIOR = 20  # stars with true errors that a prior adds
_HEAT = 0.06  # a cocoon's greatest spread in proper motion, over the stream's pace
_COCOON_PRIOR = 15  # stars of the core that a prior adds
_TRUSTED = 1.7  # widths
_FEWEST = 2.0  # members


@dataclass(frozen=True)
class Scene:
    """The stars of a lane, in its frame."""

    stars: Ribbon
    coverage: Coverage
    comoving: Ribbon  # those whose motion the stream could come to have

    @classmethod
    def of(cls, lane: Lane, stars: Stars, known: Grown) -> "Scene":
        ribbon, stream = stars.seen_from(lane.frame), known.stream
        coverage = Coverage.of(lane, ribbon, 1 - known.chance_of(ribbon.source_id))

        def comoving(block: Ribbon) -> list[np.ndarray]:
            doubts = [block.at.of(curve.variance) for curve in stream.motion]
            return [_pm_chi2(stream, block, 0.03, doubts) < _most_chi2(stream)]

        return cls(ribbon, coverage, ribbon.take(ribbon.in_blocks(comoving)[0]))

    def exposure(self, stream: Stream) -> np.ndarray:
        return self.coverage.along(stream.path.mean, stream.widths)


def from_members(
    stars: Stars, p: np.ndarray, width: float, dispersion: float, limits: Limits
) -> Stream:
    """A first model, through stars with these probabilities."""
    frame = _frame_through(stars, p)
    ribbon, flat = stars.seen_from(frame), Curve.flat(PATH_PRIOR)
    pace = float(np.average(np.hypot(*stars.pm.T), weights=p)) + 3
    start, end = np.quantile(ribbon.phi1, [0.01, 0.99], weights=p, method="inverted_cdf")
    on = np.abs(BINS - (start + end) / 2) <= (end - start) / 2 + 0.5
    density, sequence = on * p.sum() / on.sum(), Sequence.unknown(limits)
    stream = Stream(frame, flat, width, (flat, flat), pace, (dispersion,) * 2, density, sequence)
    stream = with_curves(stream, ribbon, p, p)
    for _ in range(3):
        sequence = sequence.refitted(ribbon, p, sequence.traits(ribbon))
    return replace(stream, sequence=sequence)


def reframed(stream: Stream, stars: Stars, p: np.ndarray) -> Stream:
    """The same stream about the great circle of these members, whose middle is the new origin."""
    frame, (start, end) = _frame_through(stars, p), stream.ends
    old = np.linspace(start, end, 50)
    new = frame_angles(frame, stream.directions(old))[0]
    order = np.argsort(new)

    def carried(values: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.interp(np.interp(wanted, new[order], old[order]), given, values)

    on = np.abs(BINS - (new.min() + new.max()) / 2) <= max(np.ptp(new) / 2, 0.5)
    sequence = stream.sequence
    offset = replace(
        Curve.flat(DISTANCE_PRIOR), mean=carried(sequence.offset.mean, ALONG.nodes, ALONG.nodes)
    )
    moved = replace(
        stream,
        frame=frame,
        path=Curve.flat(PATH_PRIOR),
        pace=float(np.average(np.hypot(*stars.pm.T), weights=p)) + 3,
        density=on * np.maximum(carried(stream.density, BINS, BINS), 1e-3),
        sequence=sequence.recentred(offset),
        swelling=Curve.flat(WIDTH_PRIOR),
    )
    return with_curves(moved, stars.seen_from(frame), p, p)


def with_cocoon(stream: Stream) -> Stream:
    return replace(stream, cocoon=Cocoon(heat=_HEAT * stream.pace, haze=np.full(4, 0.1)))


def refine(stream: Stream, scene: Scene, iterations: int, *, smooth: bool = False) -> Stream | None:
    """The improved stream, or None if its members melt away.

    Its density is a few level stretches between free ends. If `smooth`, the ends stay and the
    density varies smoothly between them.
    """
    start, end = stream.ends
    creep = 0.0 if smooth else _CREEP
    allowed = slice(*np.searchsorted(BINS, [start - creep, end + creep]))
    stars, exposure = _hopeful(stream, scene.comoving, allowed), scene.exposure(stream)
    for _ in range(iterations):
        terms = stream.terms(stars)
        odds, bins = terms.odds, stars.bin
        if smooth:
            members = np.bincount(bins, probability(odds * stream.density[bins]), len(BINS))
            stream = replace(stream, density=smoothed(members, exposure, _mask(allowed))[0])
        else:
            density, switches = stepped(stream.density, bins, odds, exposure, allowed)
            stream = replace(stream, density=density, switches=switches)
        p = probability(odds * stream.density[bins])
        if p.sum() < _FEWEST:
            return None
        stream = maximised(stream, stars, terms, p)
        if cocoon := stream.cocoon:
            haze = _haze(
                cocoon.haze,
                terms.hazy,
                1 - p,
                scene.coverage.area(allowed) * stream.sequence.shares,
            )
            stream = replace(stream, cocoon=replace(cocoon, haze=haze))
    return stream


def probability(odds: np.ndarray) -> np.ndarray:
    return odds / (1 + odds)


def members_of(stream: Stream, scene: Scene, least: float) -> tuple[Ribbon, np.ndarray]:
    """The stars with at least this probability, and theirs."""
    stars = _hopeful(stream, scene.comoving, slice(*np.searchsorted(BINS, stream.ends)))
    p = probability(stream.terms(stars).odds * stream.density[stars.bin])
    return stars.take(p >= least), p[p >= least]


def maximised(stream: Stream, stars: Ribbon, terms: StreamTerms, p: np.ndarray) -> Stream:
    stream = replace(stream, sequence=stream.sequence.refitted(stars, p, terms.traits))
    cocoon, core, placed, cold = stream.cocoon, p, p, p
    if cocoon and terms.chances is not None:
        weights = terms.chances * p
        core, wide = weights.sum(axis=(1, 2))
        placed, cold = core + wide / cocoon.width**2, weights[:, :, 0].sum(axis=(0, 1))
        stream = replace(stream, cocoon=_fitted_cocoon(stream, cocoon, stars, terms, weights))
    # Stars in the wings count for less, or a stream that crosses would widen and then steer it.
    trust = np.exp(-0.5 * (terms.miss / (_TRUSTED * terms.width)) ** 2)
    stream = with_curves(stream, stars, placed * trust * (1 + _TRUSTED**-2) ** 0.5, cold)
    return _with_dispersion(_with_width(stream, stars, core * trust), stars, cold)


def _haze(haze: np.ndarray, hazy: np.ndarray, field: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Half a Newton step for each kind. `field` is each star's chance of being no member."""
    slopes = field * hazy / (1 + np.dot(haze, hazy))
    step = (slopes.sum(axis=1) - areas) / (np.square(slopes).sum(axis=1) + 1e-9)
    return np.maximum(haze + step / 2, np.maximum(haze / 3, 0.01))


def _mask(bins: slice) -> np.ndarray:
    mask = np.zeros(len(BINS), dtype=bool)
    mask[bins] = True
    return mask


def _frame_through(stars: Stars, p: np.ndarray) -> GreatCircle:
    return GreatCircle.fit(*to_radec(stars.direction), p * (p >= min(0.1, np.median(p))))


def _most_chi2(stream: Stream) -> float:
    return 26.0 if stream.cocoon else 16.0


def _pm_chi2(stream: Stream, stars: Ribbon, slack: float, doubts: ArrayLike = 0.0) -> np.ndarray:
    """With `slack`, as a share of the stream's pace, and these further variances."""
    extra = (slack * stream.pace) ** 2 + (stream.cocoon.heat**2 if stream.cocoon else 0)
    variances = np.add(stream.pm_variances(stars), doubts) + extra
    return (np.square(stream.pm_misses(stars)) / variances).sum(axis=0)


def _hopeful(stream: Stream, stars: Ribbon, bins: slice) -> Ribbon:
    """The stars that could be members, even if the track moved a little."""
    near = (_pm_chi2(stream, stars, 0.02) < _most_chi2(stream)) & _mask(bins)[stars.bin]
    looser = replace(
        stream,
        width=1.3 * stream.width + 0.05,
        dispersion=tuple(np.hypot(stream.dispersion, 0.02 * stream.pace)),
    )

    def best_odds(block: Ribbon) -> list[np.ndarray]:
        terms = looser.terms(block)
        return [terms.odds * stream.density.max() + np.sum(terms.hazy, axis=0)]

    rows = np.flatnonzero(near)
    return stars.take(rows[stars.in_blocks(best_odds, rows)[0] > _HOPELESS])


def with_curves(stream: Stream, stars: Ribbon, placed: np.ndarray, moving: np.ndarray) -> Stream:
    """Refit the path and the motion, with a weight for each star in each."""
    path = fit_curve(PATH_PRIOR, stars.at, stars.phi2, placed / stars.at.of(stream.widths) ** 2)
    prior, (variance1, variance2) = stream.pace**2 * MOTION_PRIOR, stream.pm_variances(stars)
    along = fit_curve(prior, stars.at, stars.pm1, moving / variance1)
    across = fit_curve(prior, stars.at, stars.pm2, moving / variance2)
    return replace(stream, path=path, motion=(along, across))


def _with_width(stream: Stream, stars: Ribbon, p: np.ndarray) -> Stream:
    """With a cocoon, which takes many members, the width varies along the track."""
    squares = (stars.phi2 - stars.at.of(stream.path.mean)) ** 2 + stars.at.of(stream.path.variance)
    squares *= (1 + _TRUSTED**-2) / stars.at.of(stream.widths) ** 2  # undoes the narrowing by trust
    width = np.sqrt((stream.width**2 * p @ squares + 0.2**2) / (p.sum() + 1))
    swelling = stream.swelling
    if stream.cocoon:  # one step of Fisher scoring
        step = np.minimum(squares * (stream.width / width) ** 2, 12) / 2 - 0.5
        swelling = fit_curve(WIDTH_PRIOR, stars.at, stars.at.of(swelling.mean) + step, 2 * p)
    return replace(stream, width=float(np.clip(width, *WIDTHS)), swelling=swelling)


def _with_dispersion(stream: Stream, stars: Ribbon, p: np.ndarray) -> Stream:
    """One step of Fisher scoring, with a prior worth three well-measured stars."""
    errors2, variance = np.array([stars.variance1, stars.variance2]), stream.pm_variances(stars)
    now = np.square(stream.dispersion)[:, None]
    squares, cold = np.square(stream.pm_misses(stars)), COLDNESS * stream.pace
    weight = p * (now / variance) ** 2
    sums, totals = (weight * (squares - stream.error_scale * errors2)).sum(1), weight.sum(1)
    if not stream.cocoon:
        sums, totals = np.full(2, sums.mean()), np.full(2, totals.mean())
    hottest = HOTTEST * cold + (0.0 if errors2.any() else 1.5)  # unknown errors count as dispersion
    coldest = cold / (6 if stream.cocoon else 3)
    along, across = np.sqrt(np.clip((sums + 3 * cold**2) / (totals + 3), coldest**2, hottest**2))
    scale = stream.error_scale
    if stream.cocoon:
        weight = 0.5 * p * errors2 / np.square(variance)
        scale = ((weight * (squares - now)).sum() + _ERROR_PRIOR) / (
            (weight * errors2).sum() + _ERROR_PRIOR
        )
    return replace(stream, dispersion=(along, across), error_scale=float(np.clip(scale, 0.2, 3)))


def _fitted_cocoon(
    stream: Stream, cocoon: Cocoon, stars: Ribbon, terms: StreamTerms, weights: np.ndarray
) -> Cocoon:
    """`weights` are the stars' probabilities, shared out as `Terms.chances` are."""
    (_, wide), motions = weights.sum(axis=(1, 2)), weights.sum(axis=-1)
    variance = np.sum(stream.pm_variances(stars), axis=0)  # of a hot star, before its heat
    excess = np.square(stream.pm_misses(stars)).mean(axis=0) - variance
    hot = weights[:, :, 1].sum(axis=(0, 1)) * (cocoon.heat**2 / (variance + cocoon.heat**2)) ** 2
    heat2 = (hot @ excess + cocoon.heat**2) / (hot.sum() + 1)
    width2 = (wide @ (terms.miss / terms.width) ** 2 + cocoon.width**2) / (wide.sum() + 1)
    in_core, in_cocoon = motions.sum(axis=-1)
    usual, worth = Cocoon(), np.array([_COCOON_PRIOR, 3])
    share = (in_cocoon + usual.share * worth / 2) / (in_core + in_cocoon + worth)
    worth = np.array([[_COCOON_PRIOR, 3], [3, 3]])
    hot_share = (motions[..., 1] + usual.hot * worth / 2) / (motions.sum(axis=-1) + worth)
    return Cocoon(
        share=np.minimum(share, [0.4, 0.8]),
        width=float(np.sqrt(np.clip(width2, 3, 36))),
        hot=np.minimum(hot_share, [[0.3, 0.9], [0.9, 0.9]]),
        heat=float(np.sqrt(np.clip(heat2, *np.square([0.01, _HEAT]) * stream.pace**2))),
        haze=cocoon.haze,
    )
