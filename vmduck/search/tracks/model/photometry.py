"""A stream's magnitudes and colours, learned from its members. No isochrone enters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from vmduck.extinction import EXTINCTION
from vmduck.search.tracks.model.curves import Axis, Curve, CurvePrior
from vmduck.search.tracks.model.kernels import Neighbours, gaussian
from vmduck.search.tracks.model.stars import FramedStars, Stars, by_id

MAGNITUDE = Axis(8.0, 0.25, 61)  # of the colour curve
COUNTED = Axis(8.0, 0.1, 151)  # of the counts, which end sharply
COUNT_SLOPE = 0.55  # prior: ln(counts) for each magnitude
COUNT_PRIOR_STARS = 15.0  # which that prior is worth
_COUNT_SMOOTHING_MAG = 0.4
CURVE_PRIOR = CurvePrior(MAGNITUDE, ((0.25, 2.5), (0.03, 0.7)), mean=0.8)
_FREE_CURVE_PRIOR = replace(CURVE_PRIOR, terms=((0.4, 2.5), (0.05, 0.6)))
SCATTER_MAG, SCATTER_PRIOR_STARS = 0.022, 8.0  # about the curve
_NOISY_G = 18.8  # where Gaia's colour errors reach that scatter
_LOOSE_MAG = (0.04, 0.08)  # prior on the shift and spread of binaries, richer or dustier stars
_ANY_COLOUR_MAG = 0.6
_BRANCH_MAG = (0.3, 0.15)  # in G and in colour: how near one member off the curve draws others


@dataclass(frozen=True)
class PhotometryPrior:
    """The stars on offer, and how freely a stream's photometry may follow them."""

    counts: np.ndarray  # (nodes,) density in G
    widths: np.ndarray  # (nodes,) the magnitudes that each node stands for
    colours: tuple[float, float] | None  # the cuts; None for stars of every kind
    curve: CurvePrior
    members: np.ndarray  # (4,) a Dirichlet prior on the components' shares
    count_stars: float = COUNT_PRIOR_STARS  # which `counts` is worth
    branch: Neighbours = field(default_factory=Neighbours.none)  # members off the curve, foreseen

    @classmethod
    def within_cuts(cls, max_g: float, colours: tuple[float, float]) -> Self:
        widths, counts = _widths(max_g), np.exp(COUNT_SLOPE * (COUNTED.nodes - max_g))
        colours = colours[0], max(colours[1], colours[0] + 0.01)
        members = np.array([46.0, 0, 2, 2])
        return cls(counts / (counts @ widths), widths, colours, CURVE_PRIOR, members)

    @classmethod
    def like(cls, g: np.ndarray, weights: np.ndarray | None = None) -> Self:
        """For stars of every kind. The field's own magnitudes show where the catalogue ends."""
        weights = np.ones(len(g)) if weights is None else weights / weights.mean()
        g, weights = g[~np.isnan(g)], weights[~np.isnan(g)]
        widths = _widths(g.max() if len(g) else COUNTED.nodes[-1])
        sums = COUNTED.place(g).sums(weights, COUNTED.size)
        bright = COUNTED.nodes < (np.median(g) if len(g) else np.inf)
        counts = np.where(bright, _smooth(sums, 0.3) + 1e-5 * len(g), sums) + 1e-3
        counts /= np.maximum(widths, 0.02)
        members = np.array([25.0, 2, 1, 1])
        return cls(counts / (counts @ widths), widths, None, _FREE_CURVE_PRIOR, members)

    @cached_property
    def off_curve_counts(self) -> np.ndarray:
        """(nodes,) the density in G of members off the curve, which are often bright."""
        capped = np.minimum(self.counts, 0.02)
        return capped / (capped @ self.widths)


@dataclass(frozen=True)
class OwnPull:
    """How far each fitted star has drawn the model towards itself."""

    source_id: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    # (3, n) its share of the counts at its G; its shift of the curve; the variance that it removed
    values: np.ndarray = field(default_factory=lambda: np.zeros((3, 0)))


@dataclass(frozen=True)
class Photometry:
    """A member's G and colour c, given the distance offset δ at its place.

        p(G, c | δ) = n(G) [f₁ N(c; m, v) + f₂ N(c; m + b, 2 v + s²)] + f₃ q(G, c) + f₄ k(G − δ, c)

    The counts n(G) are free, and the colour curve m(G − δ) is a Gaussian process. v adds the
    curve's own variance to a scatter that grows with G. The second term holds binaries, the third
    has any colour, and k is a kernel density of the other members off the curve, which is how a
    horizontal branch is learned. A search sets f₂ = 0.

    Bright members are so few that each would prove itself. Among stars of every kind, a star's
    n, m and v are therefore those of a fit without it (Rasmussen & Williams 2006, section 5.4.2).
    """

    prior: PhotometryPrior
    counts: np.ndarray  # (nodes,)
    curve: Curve  # against dereddened G at φ₁ = 0
    shares: np.ndarray  # (4,)
    scatter_mag: tuple[float, float] = (SCATTER_MAG, SCATTER_MAG)  # of any star; at _NOISY_G
    loose_mag: tuple[float, float] = _LOOSE_MAG  # b and s
    branches: Neighbours = field(default_factory=Neighbours.none)
    own_pull: OwnPull = field(default_factory=OwnPull)
    penalty: float = 0.0  # minus the ln prior

    @classmethod
    def unknown(cls, prior: PhotometryPrior) -> Self:
        return cls(prior, prior.counts, prior.curve.curve(), prior.members / prior.members.sum())

    def components(self, stars: Stars, offset: np.ndarray) -> np.ndarray:
        (g, level), no_g = _magnitudes(stars, offset), np.isnan(stars.g)
        at, counted = MAGNITUDE.place(level), COUNTED.place(g)
        own = by_id(self.own_pull.source_id, self.own_pull.values, stars.source_id)
        counts = np.where(no_g, 1.0, counted.of(self.counts) * (1 - own[0]))
        curve = at.of(self.curve.mean) - own[1]
        variance = self._colour_variance(g) + at.of(self.curve.variance) + own[2]
        parts = np.zeros((4, len(stars)))
        parts[0] = counts * gaussian(stars.colour - curve, variance)
        if self.prior.colours:
            (blue, red), spread = self.prior.colours, np.sqrt(variance)
            inside = ndtr((red - curve) / spread) - ndtr((blue - curve) / spread)
            parts[0] /= np.maximum(inside, 0.2)
            parts[2] = counts / (red - blue)
        else:
            shift, spread = self.loose_mag
            parts[1] = counts * gaussian(stars.colour - curve - shift, 2 * variance + spread**2)
            parts[2] = np.where(no_g, 1.0, counted.of(self.prior.off_curve_counts))
            parts[2] *= gaussian(stars.colour - CURVE_PRIOR.mean, _ANY_COLOUR_MAG**2)
        others = [own for own in (self.branches, self.prior.branch) if len(own.x)]
        near = sum(own.density(stars.source_id, level, stars.colour, _BRANCH_MAG) for own in others)
        total = sum(own.total for own in others)
        parts[3] = np.where(no_g, parts[2], (near + parts[2]) / (total + 1))
        return np.where(np.isnan(stars.colour), counts, parts) * self.shares[:, None]

    def refit(self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray) -> Self:
        prior, seen, p = self.prior, ~np.isnan(stars.g), weights.sum(axis=0)
        g, level = _magnitudes(stars, offset)
        counted, at = COUNTED.place(g), MAGNITUDE.place(level)
        expected = prior.counts * prior.widths
        smooth = _smooth(expected, _COUNT_SMOOTHING_MAG) + 1e-6
        members = _smooth(counted.sums(p * seen, COUNTED.size), _COUNT_SMOOTHING_MAG)
        members += prior.count_stars * smooth
        counts = prior.counts * members / smooth
        counts /= counts @ prior.widths

        weights, colour = weights * ~np.isnan(stars.colour), np.nan_to_num(stars.colour)
        variance = self._colour_variance(g)
        curve = prior.curve.fit(at, colour, weights[0] / variance)
        residual = colour - at.of(curve.mean)
        shares = (weights.sum(axis=1) + prior.members) / (weights.sum() + prior.members.sum())
        worth = prior.members[prior.members > 0]
        fitted = replace(
            self,
            counts=counts,
            curve=curve,
            shares=shares,
            scatter_mag=self._scatter(g, residual**2 + at.of(curve.variance), weights[0]),
            branches=Neighbours.of(stars.source_id, level, colour, weights[2:].sum(0) * seen),
            penalty=prior.count_stars * expected @ np.log(prior.counts / counts)
            + worth @ np.log(worth / worth.sum() / shares[prior.members > 0])
            + curve.penalty,
        )
        if prior.colours:
            return fitted
        peak = COUNTED.step / (np.sqrt(2 * np.pi) * _COUNT_SMOOTHING_MAG)
        of_counts = np.minimum(p * seen * peak / counted.of(members), 0.99)
        known = curve.variance_at(at)
        leverage = np.minimum(known * weights[0] / variance, 1 - 1e-6)
        pulls = np.array([of_counts, residual, known])
        pulls[1:] *= leverage / (1 - leverage)
        order = np.argsort(stars.source_id)
        return replace(
            fitted,
            loose_mag=self._loose(residual, 2 * variance, weights[1]),
            own_pull=OwnPull(stars.source_id[order], pulls[:, order]),
        )

    def distance_pull(
        self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(2, n) each star's gradient of ln L in δ, and its Fisher information."""
        g, level = _magnitudes(stars, offset)
        at, measured = MAGNITUDE.place(level), ~np.isnan(stars.g + stars.colour)
        slope = -np.diff(self.curve.mean)[at.node] / MAGNITUDE.step * measured
        residual = np.nan_to_num(stars.colour - at.of(self.curve.mean))
        return weights[0] / self._colour_variance(g) * slope * np.array([residual, slope])

    def shifted(self, modulus: float) -> Self:
        """The same population, that much further away."""
        at, curve = MAGNITUDE.place(MAGNITUDE.nodes - modulus), self.curve
        return replace(
            self,
            curve=Curve(curve.prior, at.of(curve.mean), at.of(curve.variance)),
            branches=replace(self.branches, x=self.branches.x + modulus),
        )

    def _colour_variance(self, g: np.ndarray) -> np.ndarray:
        return self.scatter_mag[0] ** 2 + self.scatter_mag[1] ** 2 * colour_noise(g)

    def _scatter(self, g: np.ndarray, squares: np.ndarray, p: np.ndarray) -> tuple[float, float]:
        """Both parts of the scatter, each scaled by the residuals of the stars that it rules."""
        variance = self._colour_variance(g)
        faint = self.scatter_mag[1] ** 2 * colour_noise(g) / variance
        weights = np.array([p, p] if self.prior.colours else [p * (1 - faint), p * faint])
        total = np.square(self.scatter_mag) * (weights @ (squares / variance))
        total += SCATTER_PRIOR_STARS * SCATTER_MAG**2
        bright, noisy = np.sqrt(total / (weights.sum(axis=1) + SCATTER_PRIOR_STARS))
        return float(bright), float(noisy)

    def _loose(
        self, residual: np.ndarray, variance: np.ndarray, p: np.ndarray
    ) -> tuple[float, float]:
        """One step of Fisher scoring, with a prior worth three well-measured stars."""
        intrinsic = self.loose_mag[1] ** 2 / (variance + self.loose_mag[1] ** 2)
        shift = ((p * intrinsic) @ residual + 3 * _LOOSE_MAG[0]) / (p @ intrinsic + 3)
        weight, excess = p * intrinsic**2, (residual - shift) ** 2 - variance
        spread2 = (weight @ excess + 3 * _LOOSE_MAG[1] ** 2) / (weight.sum() + 3)
        return float(shift), float(np.sqrt(np.clip(spread2, 0.05**2, 0.2**2)))


def colour_noise(g: np.ndarray) -> np.ndarray:
    """The variance of Gaia's colours, over that at `_NOISY_G`."""
    return 10 ** (0.7 * (np.minimum(g, 21.5) - _NOISY_G))


def _magnitudes(stars: Stars, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G as observed, and dereddened at the distance of φ₁ = 0. Stars without G share one value."""
    no_g, level = np.isnan(stars.g), stars.g - offset - EXTINCTION * stars.ebv
    return np.where(no_g, _NOISY_G, stars.g), np.where(no_g, _NOISY_G, level)


def _widths(faintest: float) -> np.ndarray:
    """The area of each node's triangle that lies brighter than `faintest`."""
    past = np.clip((faintest - COUNTED.nodes) / COUNTED.step, -1, 1)
    return COUNTED.step * (0.5 + past - 0.5 * past * np.abs(past))


def _smooth(sums: np.ndarray, magnitudes: float) -> np.ndarray:
    return gaussian_filter1d(sums, magnitudes / COUNTED.step, mode="constant")
