"""A stream's density in magnitude, colour and parallax, learned from its members.

Most members follow one smooth free curve of colour against G, which shifts in G with the distance
along the stream. The rest lie loosely about it, or anywhere, or near other members that are off
it, as the horizontal branch does. No isochrone enters.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from vmduck.extinction import EXTINCTION
from vmduck.search.tracks.locus import CURVE_PRIOR
from vmduck.search.tracks.whole.curves import Axis, Curve, Places, fit_curve
from vmduck.search.tracks.whole.kernels import Neighbours, gaussian
from vmduck.search.tracks.whole.stars import ALONG, Ribbon

MAGNITUDE = Axis(8.0, 0.25, 61)  # of the curve
_COUNTED = Axis(8.0, 0.1, 151)  # of the counts, which end sharply
_COUNT_SLOPE = 0.55  # prior: ln(counts) for each magnitude
_COLOUR = 0.8  # prior on the curve, mag
_SCATTER, _SCATTER_PRIOR = 0.022, 8.0  # about the curve, mag; the stars that this is worth
_NOISY_G = 18.8  # where Gaia's colour errors reach that scatter
_LOOSE = (0.04, 0.08)  # prior on the shift and spread of binaries, richer or dustier stars, mag
_ANY_COLOUR = 0.6  # mag, about _COLOUR
_BRANCH = (0.3, 0.15)  # mag in G and in colour: how near one member off the curve draws others
_PARALLAX, _PARALLAX_SPREAD = 0.1, 0.2  # prior, mas
_ZERO_POINT = -0.02  # mas; Lindegren et al. 2018 and 2021
_BAD_PARALLAX = (0.03, 9.0)  # a share of the stars, and the factor on their variance
# The distance modulus changes by about 0.03 mag a degree along a typical halo orbit.
DISTANCE_PRIOR = ALONG.kernel((1.0, 35.0))
_ANCHOR = 1e4  # holds that change at 0 where phi1 is


@dataclass(frozen=True)
class Limits:
    """The stars on offer, and how freely a sequence may follow them."""

    counts: np.ndarray  # (nodes,) prior density in G
    widths: np.ndarray  # (nodes,) the magnitudes that each node stands for
    colours: tuple[float, float] | None  # None for stars of every kind

    @classmethod
    def within_cuts(cls, max_g: float, colours: tuple[float, float]) -> "Limits":
        widths = _widths(max_g)
        counts = np.exp(_COUNT_SLOPE * (_COUNTED.nodes - max_g))
        return cls(
            counts / (counts @ widths), widths, (colours[0], max(colours[1], colours[0] + 0.01))
        )

    @classmethod
    def like(cls, g: np.ndarray, weights: np.ndarray | None = None) -> "Limits":
        """For stars of every kind. The field's own magnitudes show where the catalogue ends."""
        weights = np.ones(len(g)) if weights is None else weights / weights.mean()
        g, weights = g[~np.isnan(g)], weights[~np.isnan(g)]
        widths = _widths(g.max() if len(g) else _COUNTED.nodes[-1])
        sums = _COUNTED.place(g).sums(weights, _COUNTED.size)
        bright = _COUNTED.nodes < (np.median(g) if len(g) else np.inf)
        counts = np.where(bright, _smooth(sums, 0.3) + 1e-5 * len(g), sums) + 1e-3
        counts /= np.maximum(widths, 0.02)
        return cls(counts / (counts @ widths), widths, None)

    @cached_property
    def anywhere(self) -> np.ndarray:
        """(nodes,) the density in G of members off the curve, which are often bright."""
        capped = np.minimum(self.counts, 0.02)
        return capped / (capped @ self.widths)


class Traits(NamedTuple):
    density: np.ndarray  # (n,)
    kinds: np.ndarray  # (4, n) a member's chances: on the curve, loose, anywhere, on a branch
    at: Places  # of G less the distance offset


@dataclass(frozen=True)
class Sequence:
    limits: Limits
    counts: np.ndarray  # (nodes,) density in G
    curve: Curve  # colour, against dereddened G at phi1 = 0
    shares: np.ndarray  # (4,) of the kinds of member
    offset: Curve  # distance modulus along the stream, less that at phi1 = 0
    scatter: tuple[float, float] = (_SCATTER, _SCATTER)  # of any star, and from errors at _NOISY_G
    loose: tuple[float, float] = _LOOSE
    parallax: float = _PARALLAX  # at phi1 = 0
    parallax_variance: float = 0.1**2
    branches: Neighbours = field(default_factory=Neighbours.none)
    penalty: float = 0.0  # minus the ln prior

    @classmethod
    def unknown(cls, limits: Limits) -> "Sequence":
        curve = Curve.flat(_curve_prior(limits), _COLOUR)
        shares = _prior_members(limits) / _prior_members(limits).sum()
        return cls(limits, limits.counts, curve, shares, Curve.flat(DISTANCE_PRIOR))

    def traits(self, stars: Ribbon) -> Traits:
        offset, no_g = stars.at.of(self.offset.mean), np.isnan(stars.g)
        g = np.where(no_g, _NOISY_G, stars.g)
        at = MAGNITUDE.place(np.where(no_g, g, g - offset - EXTINCTION * stars.ebv))
        counts = np.where(no_g, 1.0, _COUNTED.place(g).of(self.counts))
        curve = at.of(self.curve.mean)
        variance = self._colour_variance(g) + at.of(self.curve.variance)
        parts = np.zeros((4, len(stars)))
        parts[0] = counts * gaussian(stars.colour - curve, variance)
        if self.limits.colours:
            blue, red = self.limits.colours
            spread = np.sqrt(variance)
            parts[0] /= np.maximum(
                ndtr((red - curve) / spread) - ndtr((blue - curve) / spread), 0.2
            )
            parts[2] = counts / (red - blue)
        else:
            shift, spread = self.loose
            parts[1] = counts * gaussian(stars.colour - curve - shift, 2 * variance + spread**2)
            anywhere = np.where(no_g, 1.0, _COUNTED.place(g).of(self.limits.anywhere))
            parts[2] = anywhere * gaussian(stars.colour - _COLOUR, _ANY_COLOUR**2)
        level = g - offset - EXTINCTION * stars.ebv
        near = self.branches.density(stars.source_id, level, stars.colour, _BRANCH)
        parts[3] = np.where(no_g, parts[2], (near + parts[2]) / (self.branches.total + 1))
        parts = np.where(np.isnan(stars.colour), counts, parts) * self.shares[:, None]
        total = parts.sum(axis=0) + 1e-300
        return Traits(total * self.parallax_density(stars, offset), parts / total, at)

    def refitted(self, stars: Ribbon, p: np.ndarray, traits: Traits) -> "Sequence":
        """The maximisation step, given each star's probability `p` of membership."""
        seen, limits = ~np.isnan(stars.g), self.limits
        worth = 15.0 if limits.colours else 10.0  # the stars that the prior on counts is worth
        members = _COUNTED.place(stars.g[seen]).sums(p[seen], _COUNTED.size)
        reach, expected = 0.4 if limits.colours else 0.25, limits.counts * limits.widths
        counts = limits.counts * (
            worth + _smooth(members, reach) / (_smooth(expected, reach) + 1e-6)
        )
        counts /= counts @ limits.widths
        penalty = worth * expected @ np.log(limits.counts / counts)

        # A star without a colour has no weight in what follows.
        kinds = traits.kinds * (p * ~np.isnan(stars.colour))
        colour, g = np.nan_to_num(stars.colour), np.where(seen, stars.g, _NOISY_G)
        variance = self._colour_variance(g)
        weight = kinds[0] / variance
        curve = fit_curve(_curve_prior(limits), traits.at, colour, weight, _COLOUR)
        miss = colour - traits.at.of(curve.mean)
        slope = np.diff(curve.mean)[traits.at.node] / MAGNITUDE.step * seen
        fitted = replace(
            self._with_distances(stars, p, miss, slope, weight),
            counts=counts,
            curve=curve,
            scatter=self._scatter(g, miss**2 + traits.at.of(curve.variance), kinds[0]),
        )
        prior = _prior_members(limits)
        shares = (kinds.sum(axis=1) + prior) / (kinds.sum() + prior.sum())
        penalty += prior[prior > 0] @ np.log(prior[prior > 0] / prior.sum() / shares[prior > 0])
        level = g - stars.at.of(fitted.offset.mean) - EXTINCTION * stars.ebv
        fitted = replace(
            fitted,
            penalty=penalty + curve.penalty + fitted.offset.penalty,
            shares=shares,
            branches=Neighbours.of(stars.source_id, level, colour, (kinds[2] + kinds[3]) * seen),
        )
        if limits.colours:
            return fitted
        # One step of Fisher scoring, with a prior worth three well-measured stars.
        loose = kinds[1] * self.loose[1] ** 2 / (2 * variance + self.loose[1] ** 2)
        shift = (loose @ miss + 3 * _LOOSE[0]) / (loose.sum() + 3)
        loose *= self.loose[1] ** 2 / (2 * variance + self.loose[1] ** 2)
        spread2 = (loose @ ((miss - shift) ** 2 - 2 * variance) + 3 * _LOOSE[1] ** 2) / (
            loose.sum() + 3
        )
        spread = np.sqrt(np.clip(spread2, 0.05**2, 0.2**2))
        return replace(fitted, loose=(shift, spread))

    def recentred(self, offset: Curve) -> "Sequence":
        """The same sequence, given its offset along another frame, and zero again at phi1 = 0."""
        shift = ALONG.place(0.0).of(offset.mean)
        at = MAGNITUDE.place(MAGNITUDE.nodes - shift)
        return replace(
            self,
            offset=replace(offset, mean=offset.mean - shift),
            curve=Curve(at.of(self.curve.mean), at.of(self.curve.variance)),
            parallax=float(self.parallax_at(shift)),
            branches=replace(self.branches, x=self.branches.x + shift),
        )

    def parallax_at(self, offset: np.ndarray) -> np.ndarray:
        return max(self.parallax - _ZERO_POINT, 0) * (10 ** (-0.2 * offset) - 1) + self.parallax

    def _colour_variance(self, g: np.ndarray) -> np.ndarray:
        return self.scatter[0] ** 2 + self.scatter[1] ** 2 * _noise(g)

    def _parallax_variance(self, stars: Ribbon) -> np.ndarray:
        """With Gaia's systematic errors, and the stream's depth."""
        return stars.parallax_variance + 0.025**2 + (0.05 * self.parallax) ** 2

    def parallax_density(self, stars: Ribbon, offset: np.ndarray) -> np.ndarray:
        miss = stars.parallax - self.parallax_at(offset)
        variance = self._parallax_variance(stars) + self.parallax_variance
        bad, factor = _BAD_PARALLAX
        density = (1 - bad) * gaussian(miss, variance) + bad * gaussian(miss, factor * variance)
        return np.where(np.isnan(density), 1.0, density)

    def _scatter(self, g: np.ndarray, squares: np.ndarray, p: np.ndarray) -> tuple[float, float]:
        """Both parts of the scatter, each scaled by the misses of the stars that it rules."""
        variance = self._colour_variance(g)
        faint = self.scatter[1] ** 2 * _noise(g) / variance
        weights = np.array([p, p] if self.limits.colours else [p * (1 - faint), p * faint])
        total = np.square(self.scatter) * (weights @ (squares / variance))
        total += _SCATTER_PRIOR * _SCATTER**2
        bright, noisy = np.sqrt(total / (weights.sum(axis=1) + _SCATTER_PRIOR))
        return float(bright), float(noisy)

    def _with_distances(
        self, stars: Ribbon, p: np.ndarray, miss: np.ndarray, slope: np.ndarray, weight: np.ndarray
    ) -> "Sequence":
        """One Gauss-Newton step in the distance offset, from the colours and the parallaxes."""
        offset = stars.at.of(self.offset.mean)
        variance = self._parallax_variance(stars)
        off = stars.parallax - self.parallax_at(offset)
        bad, factor = _BAD_PARALLAX
        good = (1 - bad) * gaussian(off, variance)
        good /= good + bad * gaussian(off, factor * variance) + 1e-300
        sure = np.nan_to_num(p * (good + (1 - good) / factor) / variance)
        off, scale = np.nan_to_num(off), 10 ** (-0.2 * offset)
        doubt = 1 / (sure @ scale**2 + _PARALLAX_SPREAD**-2)
        step = doubt * (sure @ (off * scale) + (_PARALLAX - self.parallax) / _PARALLAX_SPREAD**2)

        rate = 0.2 * np.log(10) * max(self.parallax - _ZERO_POINT, 0) * scale
        weights = weight * slope**2 + sure * rate**2 + 1e-12
        wanted = offset - (weight * slope * miss + sure * rate * (off - step * scale)) / weights
        at = ALONG.place(np.r_[stars.phi1, 0.0])
        # The curve takes up any shift that all members share.
        level = np.average(wanted - offset, weights=weights)
        fitted = fit_curve(DISTANCE_PRIOR, at, np.r_[wanted - level, 0], np.r_[weights, _ANCHOR])
        parallax = max(self.parallax + step, -0.05)
        return replace(self, offset=fitted, parallax=float(parallax), parallax_variance=doubt)


def _curve_prior(limits: Limits) -> np.ndarray:
    if limits.colours:
        return MAGNITUDE.kernel(*CURVE_PRIOR)
    return MAGNITUDE.kernel((0.4, 2.5), (0.05, 0.6))


def _prior_members(limits: Limits) -> np.ndarray:
    return np.array([46.0, 0, 2, 2] if limits.colours else [25.0, 2, 1, 1])


def _noise(g: np.ndarray) -> np.ndarray:
    return 10 ** (0.7 * (np.minimum(g, 21.5) - _NOISY_G))


def _widths(faintest: float) -> np.ndarray:
    """The area of each node's triangle that lies brighter than `faintest`."""
    past = np.clip((faintest - _COUNTED.nodes) / _COUNTED.step, -1, 1)
    return _COUNTED.step * (0.5 + past - 0.5 * past * np.abs(past))


def _smooth(sums: np.ndarray, magnitudes: float) -> np.ndarray:
    return gaussian_filter1d(sums, magnitudes / _COUNTED.step, mode="constant")
