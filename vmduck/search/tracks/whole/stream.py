"""The model of a whole stream: smooth curves along its great circle, and a sequence."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.search.tracks.whole.curves import Curve
from vmduck.search.tracks.whole.kernels import gaussian
from vmduck.search.tracks.whole.sequence import Sequence, Traits
from vmduck.search.tracks.whole.stars import ALONG, BINS, Lane, Ribbon, Stars

# Priors, as amplitudes and lengths in degrees. A halo orbit leaves its great circle by about 1° in
# 10°, and its proper motion changes by about a fifth. The short terms allow for wiggles.
PATH_PRIOR = ALONG.kernel((10.0, 32.0), (0.12, 6.0))
MOTION_PRIOR = ALONG.kernel((0.8, 42.0), (0.012, 9.0))  # in units of `pace`
WIDTH_PRIOR = ALONG.kernel((0.3, 7.0))  # of ln width
_MOST_HAZE = 0.6  # of the background. A greater excess is no error of the flows, but the stream's.
_FARTHEST = 178.0  # deg of phi1
_HIGHEST = 60.0  # deg of phi2


@dataclass(frozen=True)
class Cocoon:
    """The members of a real stream that lie further out or move less alike, spurs among them."""

    # Each pair is for the members on the colour curve, and for those off it.
    share: np.ndarray = field(default_factory=lambda: np.array([0.1, 0.3]))
    width: float = 2.5  # over the core's
    # The shares that are hot, in the core and outside it.
    hot: np.ndarray = field(default_factory=lambda: np.array([[0.05, 0.3], [0.3, 0.5]]))
    heat: float = 0.0  # the hot stars' further spread in proper motion, mas/yr
    # Stars like the cocoon's that fill the whole lane are the background's error. For each deg².
    # There is a value for each kind of member, as a sequence has them.
    haze: np.ndarray = field(default_factory=lambda: np.zeros(4))


class StreamTerms(NamedTuple):
    """A stream evaluated at some stars. Odds compare it with the background."""

    miss: np.ndarray  # phi2 less the path
    width: np.ndarray  # of the core there, in phi2
    traits: Traits
    rarity: np.ndarray  # the odds for one member in each deg², before proper motion
    prior_odds: np.ndarray  # for one member a degree, before proper motion
    pm_ratio: np.ndarray
    # (2, 2, 2, n) a member's chances: in the core or the cocoon; on the colour curve or off it;
    # cold or hot. None without a cocoon.
    chances: np.ndarray | None = None
    hazy: np.ndarray = np.zeros((4, 1))  # (4, n) the odds for each haze of one star a deg²

    @property
    def odds(self) -> np.ndarray:
        """For one member a degree."""
        return self.prior_odds * self.pm_ratio


@dataclass(frozen=True)
class Stream:
    frame: GreatCircle
    path: Curve  # phi2, deg
    width: float  # Gaussian sigma, square to the path, deg
    motion: tuple[Curve, Curve]  # along phi1 and phi2, mas/yr
    pace: float  # the scale of its proper motion, mas/yr. The Sun's motion counts even at rest.
    dispersion: tuple[float, float]  # mas/yr, beyond the errors
    density: np.ndarray  # (bins,) stars for each degree of phi1
    sequence: Sequence
    switches: float = 0.0  # minus the ln prior of the steps in `density`
    error_scale: float = 1.0  # a factor on the proper motions' variances
    swelling: Curve = field(default_factory=lambda: Curve.flat(WIDTH_PRIOR))  # ln(local / width)
    cocoon: Cocoon | None = None

    @property
    def ends(self) -> tuple[float, float]:
        on = BINS[self.density > 0]
        return float(on[0] - 0.5), float(on[-1] + 0.5)

    @property
    def strain(self) -> float:
        """Minus the ln prior of its path and motion."""
        return sum(curve.penalty for curve in (self.path, *self.motion))

    @property
    def cost(self) -> float:
        """What the track's freedom costs, in ln likelihood."""
        return self.switches + self.strain + sum(c.occam for c in (self.path, *self.motion))

    @cached_property
    def stretch(self) -> np.ndarray:
        """(nodes,) a width in phi2, over the width square to the path."""
        slope = np.gradient(self.path.mean, ALONG.step) / np.cos(np.radians(self.path.mean))
        return np.hypot(1, slope)

    @cached_property
    def widths(self) -> np.ndarray:
        """(nodes,) in phi2."""
        return self.width * np.exp(self.swelling.mean) * self.stretch

    def points(self, phi1: np.ndarray) -> tuple[np.ndarray, ...]:
        """The RA, Dec, pmra and pmdec of the track."""
        at = ALONG.place(phi1)
        phi2, pm1, pm2 = (at.of(curve.mean) for curve in (self.path, *self.motion))
        return *self.frame.to_sky(phi1, phi2), *self.frame.unrotate_pm(phi1, phi2, pm1, pm2)

    def directions(self, phi1: np.ndarray) -> np.ndarray:
        return unit_vectors(phi1, ALONG.place(phi1).of(self.path.mean)) @ self.frame.matrix

    def lane(self, flank: float, ahead: float) -> Lane:
        """The sky within `flank` of its core, and where it may run in `ahead` degrees more."""
        start, end = self.ends
        reach = 3 * self.widths + np.maximum(flank, 3 * self.widths)
        reach += np.minimum(1.5 * np.sqrt(self.path.variance), 3.0)
        ends = max(start - ahead, -_FARTHEST), min(end + ahead, _FARTHEST)
        return Lane(self.frame, *ends, np.clip(self.path.mean, -_HIGHEST, _HIGHEST), reach)

    def pm_misses(self, stars: Ribbon) -> tuple[np.ndarray, np.ndarray]:
        along, across = (stars.at.of(curve.mean) for curve in self.motion)
        return stars.pm1 - along, stars.pm2 - across

    def pm_variances(self, stars: Ribbon) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.error_scale * stars.variance1 + self.dispersion[0] ** 2,
            self.error_scale * stars.variance2 + self.dispersion[1] ** 2,
        )

    def terms(self, stars: Ribbon) -> StreamTerms:
        miss, width = stars.phi2 - stars.at.of(self.path.mean), stars.at.of(self.widths)
        traits = self.sequence.traits(stars)
        area = np.cos(np.radians(stars.phi2))
        rarity = traits.density / (stars.trait_density * stars.surface_density * area)
        misses, variances = self.pm_misses(stars), self.pm_variances(stars)
        covariance = self.error_scale * stars.covariance12
        core, cold = gaussian(miss, width**2), _bivariate(*misses, *variances, covariance)
        if not (cocoon := self.cocoon):
            return StreamTerms(miss, width, traits, rarity, rarity * core, cold / stars.pm_density)

        wide = gaussian(miss, (cocoon.width * width) ** 2)
        shares = np.array([1 - cocoon.share, cocoon.share])[..., None]
        kinds = np.array([traits.kinds[0], traits.kinds[1:].sum(axis=0)]) + 1e-100
        places = np.array([core, wide])[:, None] * shares * kinds
        xx, yy = (2 * variance + cocoon.heat**2 for variance in variances)
        motions = np.array([cold, _bivariate(*misses, xx, yy, 2 * covariance)])
        moving = np.stack([1 - cocoon.hot, cocoon.hot], -1)[..., None] * motions
        chances = places[:, :, None] * moving
        profile, total = places.sum(axis=(0, 1)), chances.sum(axis=(0, 1, 2))
        chances /= total
        hazy = rarity * traits.kinds * moving[1].sum(axis=1)[[0, 1, 1, 1]] / stars.pm_density
        prior_odds = (
            rarity * profile / (1 + np.minimum(rarity * (cocoon.haze @ traits.kinds), _MOST_HAZE))
        )
        traits = traits._replace(
            kinds=traits.kinds * (chances.sum(axis=(0, 2)) / kinds)[[0, 1, 1, 1]]
        )
        odds = (
            rarity * total / (stars.pm_density * (1 + np.minimum(cocoon.haze @ hazy, _MOST_HAZE)))
        )
        ratio = odds / (prior_odds + 1e-300)
        return StreamTerms(miss, width, traits, rarity, prior_odds, ratio, chances, hazy)

    def beneath(self, stars: Stars) -> Stars:
        """The same stars, with this stream added to their background."""

        def factors(block: Stars) -> tuple[np.ndarray, np.ndarray]:
            near = block.seen_from(self.frame)
            terms, density = self.terms(near), self.density[near.bin]
            prior = 1 + density * terms.prior_odds
            return prior, (1 + density * terms.odds) / prior

        rows = self.lane(0.0, 0.0).holds(stars.direction)
        on_traits, on_pm = stars.in_blocks(factors, rows)
        of_traits, of_pm = stars.trait_density.copy(), stars.pm_density.copy()
        of_traits[rows] *= on_traits
        of_pm[rows] *= on_pm
        return replace(stars, trait_density=of_traits, pm_density=of_pm)


@dataclass(frozen=True)
class Grown:
    """A stream, and the stars that may belong to it."""

    stream: Stream
    score: float  # twice the ln likelihood ratio
    members: Stars
    p: np.ndarray
    exposure: np.ndarray = field(default_factory=lambda: np.ones(len(BINS)))  # of each bin

    def chance_of(self, source_id: np.ndarray) -> np.ndarray:
        order = np.argsort(self.members.source_id)
        ids = self.members.source_id[order]
        rows = np.minimum(np.searchsorted(ids, source_id), len(ids) - 1)
        return self.p[order][rows] * (ids[rows] == source_id)


def _bivariate(
    x: np.ndarray, y: np.ndarray, xx: np.ndarray, yy: np.ndarray, xy: np.ndarray
) -> np.ndarray:
    determinant = xx * yy - xy * xy
    chi2 = (x * x * yy + y * y * xx - 2 * x * y * xy) / determinant
    return np.exp(-0.5 * np.minimum(chi2, 200.0)) / (2 * np.pi * np.sqrt(determinant))
