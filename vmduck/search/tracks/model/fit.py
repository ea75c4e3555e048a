"""Fit a stream by expectation-maximisation, against a fixed background."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vmduck.geometry import GreatCircle, to_radec
from vmduck.search.tracks.model.angles import frame_angles
from vmduck.search.tracks.model.density import Coverage, smoothed, stepped
from vmduck.search.tracks.model.photometry import Photometry, PhotometryPrior
from vmduck.search.tracks.model.profile import PATH_PRIOR, Profile
from vmduck.search.tracks.model.proper_motion import ProperMotion
from vmduck.search.tracks.model.significance import core_rows
from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars, Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit, Terms, among

_CREEP_DEG = 3.0  # how far an end may move in one call
_NEGLIGIBLE_ODDS = 5e-4
_FEWEST = 2.0  # members
_ANCHOR = 1e4  # the precision that holds the distance offset at 0 where φ₁ is


@dataclass(frozen=True)
class LaneStars:
    """The stars of a lane, in its frame. Rivals join the background of those that get weighed."""

    stars: FramedStars  # without the rivals
    coverage: Coverage
    comoving: FramedStars  # those whose motion the stream could come to have
    rivals: Sequence[Stream]

    @classmethod
    def of(
        cls, lane: Lane, stars: Stars, known: StreamFit, rivals: Sequence[Stream] = ()
    ) -> "LaneStars":
        framed, motion = stars.seen_from(lane.frame), known.stream.motion
        coverage = Coverage.of(lane, framed, 1 - known.chance_of(framed.source_id))

        def comoving(block: FramedStars) -> list[np.ndarray]:
            variances = [block.at.of(curve.variance) for curve in motion.mean]
            return [_moves_with(motion, block, 0.03, variances)]

        alike = framed.take(framed.in_blocks(comoving)[0])
        return cls(framed, coverage, among(rivals, alike), rivals)

    def core(self, stream: Stream, bins: np.ndarray) -> FramedStars:
        """The stars that are evidence for a stream, in a mask of the bins."""
        return among(self.rivals, self.stars.take(core_rows(stream, self.stars, bins)))

    def exposure(self, stream: Stream) -> np.ndarray:
        return self.coverage.along(stream.profile.path.mean, stream.profile.widths)


def from_members(
    stars: Stars, p: np.ndarray, width_deg: float, dispersion_masyr: float, prior: PhotometryPrior
) -> Stream:
    """A first model, through stars with these probabilities."""
    frame = _frame_through(stars, p)
    framed = stars.seen_from(frame)
    start, end = np.quantile(framed.phi1, [0.01, 0.99], weights=p, method="inverted_cdf")
    on = np.abs(BINS - (start + end) / 2) <= (end - start) / 2 + 0.5
    stream = Stream(
        frame,
        on * p.sum() / on.sum(),
        Profile(PATH_PRIOR.curve(), width_deg),
        ProperMotion.unknown(_speed(stars, p), dispersion_masyr),
        Photometry.unknown(prior),
    )
    return with_population(with_track(stream, framed, p), framed, p)


def start_like(
    other: Stream, stars: Stars, p: np.ndarray, width_deg: float | None = None
) -> StreamFit:
    """A start through these stars, with another stream's width, dispersion and priors."""
    width_deg, dispersion = width_deg or other.profile.width_deg, max(other.motion.dispersion_masyr)
    return StreamFit(
        from_members(stars, p, width_deg, dispersion, other.photometry.prior), 0.0, stars, p
    )


def with_track(stream: Stream, stars: FramedStars, p: np.ndarray) -> Stream:
    """With only the path and the mean motion fitted again."""
    profile, motion = stream.profile.through(stars, p), stream.motion.through(stars, p)
    return _guided(replace(stream, profile=profile, motion=motion), stars, p)


def with_population(stream: Stream, stars: FramedStars, p: np.ndarray, steps: int = 3) -> Stream:
    """With only the photometry, parallax and distances fitted again."""
    for _ in range(steps):
        stream = maximised(stream, stars, stream.terms(stars), p, fixed=("profile", "motion"))
    return stream


def reframed(stream: Stream, stars: Stars, p: np.ndarray) -> Stream:
    """The same stream about the great circle of these members, whose middle is the new origin."""
    if stream.guide:  # its orbit is given in this frame, and bends with the stream
        return stream
    frame, (start, end) = _frame_through(stars, p), stream.ends
    old = np.linspace(start, end, 50)
    new = frame_angles(frame, stream.directions(old))[0]
    order = np.argsort(new)

    def carried(values: np.ndarray, given: np.ndarray) -> np.ndarray:
        return np.interp(np.interp(given, new[order], old[order]), given, values)

    on = np.abs(BINS - (new.min() + new.max()) / 2) <= max(np.ptp(new) / 2, 0.5)
    offset, profile = carried(stream.distance_offset.mean, ALONG.nodes), stream.profile
    shift = float(ALONG.place(0.0).of(offset))
    moved = replace(
        stream,
        frame=frame,
        density=on * np.maximum(carried(stream.density, BINS), 1e-3),
        profile=Profile(
            PATH_PRIOR.curve(), profile.width_deg, profile.cocoon_share, profile.cocoon_ratio
        ),
        motion=replace(stream.motion, mean=ProperMotion.unknown(_speed(stars, p)).mean),
        photometry=stream.photometry.shifted(shift),
        parallax=replace(stream.parallax, central_mas=float(stream.parallax.at(shift))),
        distance_offset=replace(stream.distance_offset.prior.curve(), mean=offset - shift),
    )
    return with_track(moved, stars.seen_from(frame), p)


def refine(
    stream: Stream, lane: LaneStars, iterations: int, *, smooth: bool = False
) -> Stream | None:
    """The improved stream, or None if its members melt away.

    Its density is a few level stretches between free ends. If `smooth`, the ends stay and the
    density varies smoothly between them.
    """
    start, end = stream.ends
    creep = 0.0 if smooth else _CREEP_DEG
    allowed = slice(*np.searchsorted(BINS, [start - creep, end + creep]))
    stars, exposure = _possible_members(stream, lane.comoving, allowed), lane.exposure(stream)
    if not len(stars):
        return None
    for _ in range(iterations):
        terms = stream.terms(stars)
        odds, bins = terms.odds, stars.bin
        if smooth:
            members = np.bincount(bins, probability(odds * stream.density[bins]), len(BINS))
            stream = replace(stream, density=smoothed(members, exposure, _mask(allowed))[0])
        else:
            density, penalty = stepped(stream.density, bins, odds, exposure, allowed)
            stream = replace(stream, density=density, density_penalty=penalty)
        p = probability(odds * stream.density[bins])
        if p.sum() < _FEWEST:
            return None
        stream = maximised(stream, stars, terms, p)
    return stream


def probability(odds: np.ndarray) -> np.ndarray:
    return odds / (1 + odds)


def members_of(stream: Stream, lane: LaneStars, least: float) -> tuple[FramedStars, np.ndarray]:
    """The stars with at least this probability, and theirs."""
    stars = _possible_members(stream, lane.comoving, slice(*np.searchsorted(BINS, stream.ends)))
    p = probability(stream.terms(stars).odds * stream.density[stars.bin])
    return stars.take(p >= least), p[p >= least]


def maximised(
    stream: Stream, stars: FramedStars, terms: Terms, p: np.ndarray, fixed: Collection[str] = ()
) -> Stream:
    """Each feature's own step, and then one Gauss-Newton step in the distance offset."""
    offset = stream.offsets(stars)
    weights = {k: parts * (p / (parts.sum(0) + 1e-300)) for k, parts in terms.components.items()}
    for name, feature in stream.features.items():
        if name not in fixed:
            stream = replace(stream, **{name: feature.refit(stars, offset, weights[name])})  # type: ignore[arg-type]
    pull = stream.photometry.distance_pull(stars, offset, weights["photometry"])
    gradient, information = pull + stream.parallax.distance_pull(stars, offset, weights["parallax"])
    information += 1e-12
    # The colour curve takes up any shift that all members share.
    wanted = offset + gradient / information - gradient.sum() / information.sum()
    at, prior = ALONG.place(np.r_[stars.phi1, 0.0]), stream.distance_offset.prior
    curve = prior.fit(at, np.r_[wanted, 0], np.r_[information, _ANCHOR])
    return _guided(replace(stream, distance_offset=curve), stars, p)


def _guided(stream: Stream, stars: FramedStars, p: np.ndarray) -> Stream:
    return stream.guide.refit(stream, stars, p) if stream.guide else stream


def _mask(bins: slice) -> np.ndarray:
    mask = np.zeros(len(BINS), dtype=bool)
    mask[bins] = True
    return mask


def _frame_through(stars: Stars, p: np.ndarray) -> GreatCircle:
    return GreatCircle.fit(*to_radec(stars.direction), p * (p >= min(0.1, np.median(p))))


def _speed(stars: Stars, p: np.ndarray) -> float:
    return float(np.average(np.hypot(*stars.pm.T), weights=p))


def _moves_with(
    motion: ProperMotion, stars: FramedStars, slack: float, variances: ArrayLike = 0.0
) -> np.ndarray:
    """With `slack`, as a share of the motion's scale, and these further variances."""
    extra = (slack * motion.scale_masyr) ** 2
    return motion.chi2(stars, np.add(variances, extra)) < 16


def _possible_members(stream: Stream, stars: FramedStars, bins: slice) -> FramedStars:
    """The stars that could be members, even if the track moved a little."""
    profile, motion = stream.profile, stream.motion
    rows = np.flatnonzero(_moves_with(motion, stars, 0.02) & _mask(bins)[stars.bin])
    warmer = tuple(np.hypot(motion.dispersion_masyr, 0.02 * motion.scale_masyr))
    looser = replace(
        stream,
        profile=replace(profile, width_deg=1.3 * profile.width_deg + 0.05),
        motion=replace(motion, dispersion_masyr=warmer),
    )
    (odds,) = stars.in_blocks(lambda block: [looser.terms(block).odds], rows)
    return stars.take(rows[odds * stream.density.max() > _NEGLIGIBLE_ODDS])
