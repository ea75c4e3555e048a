"""A stream: a density along its great circle, and a factor for each feature."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.search.tracks.model.curves import Curve, CurvePrior
from vmduck.search.tracks.model.feature import Feature
from vmduck.search.tracks.model.parallax import Parallax
from vmduck.search.tracks.model.photometry import Photometry
from vmduck.search.tracks.model.profile import Profile
from vmduck.search.tracks.model.proper_motion import ProperMotion
from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars, Lane, Stars, by_id

# The distance modulus changes by about 0.03 mag a degree along a typical halo orbit.
_DISTANCE_PRIOR = CurvePrior(ALONG, ((1.0, 35.0),))
_MAX_PHI1_DEG, _MAX_PHI2_DEG = 178.0, 60.0
_Stars = TypeVar("_Stars", bound=Stars)


class Terms(NamedTuple):
    """A stream evaluated at some stars. Odds compare it with the background."""

    components: dict[str, np.ndarray]  # of each feature
    odds_per_density: np.ndarray  # for one member in each deg², before proper motion
    prior_odds: np.ndarray  # for one member a degree, before proper motion
    pm_ratio: np.ndarray

    @property
    def odds(self) -> np.ndarray:
        """For one member a degree."""
        return self.prior_odds * self.pm_ratio


class SharedPrior(Protocol):
    """A few values that set the priors of several features at once, as an orbit does."""

    @property
    def cost(self) -> float:
        """Minus their ln prior, plus their Occam factor."""

    def refit(self, stream: "Stream", stars: FramedStars, p: np.ndarray, /) -> "Stream":
        """The maximisation step, once the features have taken theirs."""


@dataclass(frozen=True)
class Stream:
    """The odds that a star is a member, against a background of Σ stars in each deg².

        λ(φ₁) p(φ₂ | φ₁)     p(G, c | δ) p(ϖ | δ)        p(μ | φ₁)
        ----------------  ×  --------------------  ×  ---------------
            Σ cos φ₂            b(G, c, ϖ)            b(μ | G, c, ϖ)

    λ is the density, and the distance offset δ(φ₁) is a Gaussian process with δ(0) = 0. The first
    two factors are the `prior_odds`, and the third is the `pm_ratio`.
    """

    frame: GreatCircle
    density: np.ndarray  # (bins,) stars for each degree of φ₁
    profile: Profile
    motion: ProperMotion
    photometry: Photometry
    parallax: Parallax = field(default_factory=Parallax)
    distance_offset: Curve = field(default_factory=_DISTANCE_PRIOR.curve)  # [mag]
    density_penalty: float = 0.0  # minus the ln prior of the steps in `density`
    guide: SharedPrior | None = None  # a blind fit has none

    @property
    def features(self) -> dict[str, Feature]:
        return {
            name: getattr(self, name) for name in ("profile", "motion", "photometry", "parallax")
        }

    @property
    def ends(self) -> tuple[float, float]:
        on = BINS[self.density > 0]
        return float(on[0] - 0.5), float(on[-1] + 0.5)

    @property
    def track(self) -> tuple[Curve, Curve, Curve]:
        """φ₂ and both proper motions."""
        return self.profile.path, *self.motion.mean

    @property
    def ln_prior(self) -> float:
        """Of its track, relative to the prior's peak."""
        return -sum(curve.penalty for curve in self.track)

    @property
    def cost(self) -> float:
        """What the freedom of its track and density costs in ln L: the prior and Occam factor."""
        own = self.density_penalty - self.ln_prior + sum(curve.occam for curve in self.track)
        return own + (self.guide.cost if self.guide else 0.0)

    @property
    def population_penalty(self) -> float:
        """Minus the ln prior of its photometry and distances."""
        return self.photometry.penalty + self.distance_offset.penalty

    def points(self, phi1: np.ndarray) -> tuple[np.ndarray, ...]:
        """The RA, Dec, pmra and pmdec of the track."""
        at = ALONG.place(phi1)
        phi2, pm1, pm2 = (at.of(curve.mean) for curve in self.track)
        return *self.frame.to_sky(phi1, phi2), *self.frame.unrotate_pm(phi1, phi2, pm1, pm2)

    def directions(self, phi1: np.ndarray) -> np.ndarray:
        return unit_vectors(phi1, ALONG.place(phi1).of(self.profile.path.mean)) @ self.frame.matrix

    def lane(self, flank_deg: float, ahead_deg: float) -> Lane:
        """The sky within a flank of its core, and where it may run so far ahead."""
        (start, end), path, core = self.ends, self.profile.path, 3 * self.profile.widths
        reach = core + np.maximum(flank_deg, core) + np.minimum(1.5 * np.sqrt(path.variance), 3.0)
        ends = max(start - ahead_deg, -_MAX_PHI1_DEG), min(end + ahead_deg, _MAX_PHI1_DEG)
        return Lane(self.frame, *ends, np.clip(path.mean, -_MAX_PHI2_DEG, _MAX_PHI2_DEG), reach)

    def offsets(self, stars: FramedStars) -> np.ndarray:
        return stars.at.of(self.distance_offset.mean)

    def trait_density(self, stars: FramedStars) -> np.ndarray:
        """p(G, c | δ) p(ϖ | δ)."""
        offset, features = self.offsets(stars), (self.photometry, self.parallax)
        return np.prod([one.components(stars, offset).sum(axis=0) for one in features], axis=0)

    def terms(self, stars: FramedStars) -> Terms:
        offset = self.offsets(stars)
        components = {name: one.components(stars, offset) for name, one in self.features.items()}
        density = {name: parts.sum(axis=0) for name, parts in components.items()}
        background = stars.trait_density * stars.surface_density * np.cos(np.radians(stars.phi2))
        odds = density["photometry"] * density["parallax"] / background
        return Terms(
            components, odds, odds * density["profile"], density["motion"] / stars.pm_density
        )

    def added_to_background(self, stars: _Stars) -> _Stars:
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


def among(rivals: Sequence[Stream], stars: _Stars) -> _Stars:
    """The stars, with these streams in their background."""
    for rival in rivals:
        stars = rival.added_to_background(stars)
    return stars


@dataclass(frozen=True)
class StreamFit:
    """A stream, and the stars that may belong to it."""

    stream: Stream
    score: float  # twice the ln likelihood ratio
    members: Stars
    p: np.ndarray
    exposure: np.ndarray = field(default_factory=lambda: np.ones(len(BINS)))  # of each bin

    def chance_of(self, source_id: np.ndarray) -> np.ndarray:
        order = np.argsort(self.members.source_id)
        return by_id(self.members.source_id[order], self.p[order], source_id)
