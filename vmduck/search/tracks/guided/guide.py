"""An orbit and an old population, which set the priors of a stream's curves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from vmduck.extinction import EXTINCTION
from vmduck.geometry import KM_S, SUN_VELOCITY_KMS, TO_GALACTIC, GreatCircle, unit_vectors
from vmduck.search.tracks.guided.population import old_population
from vmduck.search.tracks.model.curves import Curve, CurvePrior
from vmduck.search.tracks.model.parallax import ZERO_POINT_MAS
from vmduck.search.tracks.model.photometry import Photometry
from vmduck.search.tracks.model.stars import ALONG, FramedStars
from vmduck.search.tracks.model.stream import Stream

# From a frame, (n, 5) orbits' values at φ₁ = 0, and (m,) values of φ₁, it gives (n, m, 6)
# sightings: φ₁, and then those five values there.
Orbits = Callable[[GreatCircle, np.ndarray, np.ndarray], np.ndarray]

PHI2, LN_DISTANCE, PM1, PM2, RV, FEH, ZERO_POINT = range(7)
_STEPS = np.array([1e-3, 1e-4, 1e-4, 1e-4, 1e-2, 1e-2, 2e-2])  # of the values, for slopes
_LONGEST_STEPS = np.array([np.inf, 0.3, np.inf, np.inf, 200, 0.6, np.inf])
USUAL_FEH, _FEH_LIMITS = -1.7, (-2.6, -0.6)
DISTANCES_KPC = np.geomspace(2, 40, 15)  # that are tried first
_DISTANCE_LIMITS_KPC = (1.0, 80.0)
# The priors' means and sigmas: φ₂ [deg], ln distance [kpc], the three Galactic velocities [km/s],
# [Fe/H], and the error of the isochrone's distance modulus [mag].
_MEANS = np.array([0, np.log(10), 0, 0, 0, USUAL_FEH, 0])
_SIGMAS = np.array([10, 0.9, 150, 150, 150, 0.45, 0.12])
# A stream is tilted from its orbit by a few degrees (Sanders & Binney 2013), and the potential's
# pull is uncertain by about a sixth. The short terms allow for wiggles.
_PATH_ROOM = CurvePrior(ALONG, ((1.5, 32.0), (0.06, 6.0)))
_MOTION_ROOM = ((0.02, 25.0), (0.004, 9.0))  # in units of the motion's scale
_DISTANCE_ROOM = CurvePrior(ALONG, ((0.15, 35.0),))
_PARALLAX_ROOM_MAS = 0.015  # the error of Gaia's zero point
_AHEAD_DEG = 30.0  # beyond its ends, to which the orbit is followed
_MODULUS = 5 / np.log(10)  # for each unit of ln distance


class _Expected(NamedTuple):
    """What a guide's values predict. Each has a row for them, and one for each of `_STEPS`."""

    path: np.ndarray
    pm1: np.ndarray
    pm2: np.ndarray
    distance_offset: np.ndarray
    colour: np.ndarray
    parallax: np.ndarray
    pulls: np.ndarray  # against the values' own priors, in sigmas


@dataclass(frozen=True)
class Guide:
    """The means of a stream's priors, as functions of seven values θ.

        m(φ₁), μ(φ₁), δ(φ₁), ϖ₀ = orbit(φ₂, ln D, μ₁, μ₂, v_r)      m(G) = isochrone(D, [Fe/H], Δ)

    Each curve is a Gaussian process about its mean, with little room. θ takes Gauss-Newton steps on
    the likelihood with those curves integrated out, and is itself integrated out by Laplace's rule:

        cost = ½ |r|² + ½ ln det H − ½ ln det H₀

    r are the pulls against θ's priors, and H and H₀ the precisions of its posterior and prior.
    """

    orbits: Orbits
    values: np.ndarray  # (7,) θ
    expected: _Expected
    cost: float = 0.0

    @classmethod
    def at(cls, orbits: Orbits, values: np.ndarray, stream: Stream) -> Self:
        return cls(orbits, values, _expected(orbits, values, stream))

    def refit(self, stream: Stream, stars: FramedStars, p: np.ndarray) -> Stream:
        """One step in θ, given a stream whose curves have been fitted with these priors."""
        slopes = [_slopes(rows) for rows in self.expected]
        *of_curves, of_parallax, of_pulls = slopes
        before = of_pulls @ of_pulls.T
        pull, gain = stream.parallax.against_prior
        gradient = of_parallax[:, 0] * pull - of_pulls @ self.expected.pulls[0]
        precision = before + gain * of_parallax @ of_parallax.T
        for curve, own in zip(_curves(stream), of_curves, strict=True):
            if curve.gain is not None:
                gradient += own[:, curve.touched] @ curve.pull
                precision += own[:, curve.touched] @ curve.gain @ own[:, curve.touched].T
        step = np.linalg.solve(precision, gradient)
        values = self.values + step / max((np.abs(step) / _LONGEST_STEPS).max(), 1)
        values[FEH] = np.clip(values[FEH], *_FEH_LIMITS)
        values[LN_DISTANCE] = np.clip(values[LN_DISTANCE], *np.log(_DISTANCE_LIMITS_KPC))

        guide = self.at(self.orbits, values, stream)
        moved = guide._imposed(stream, stars, p, np.linalg.inv(np.linalg.cholesky(precision)))
        occam = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(before)[1]
        pulls = np.square(guide.expected.pulls[0]).sum()
        cost = (pulls + occam) / 2 + moved.parallax.penalty
        return replace(moved, guide=replace(guide, cost=float(cost)))

    def imposed(self, stream: Stream, stars: FramedStars, p: np.ndarray) -> Stream:
        """A blind stream with these priors, before any curve is fitted again."""
        room = replace(stream.motion.mean[0].prior, terms=_MOTION_ROOM)
        photometry = self._photometry(stream, stars, p)
        priors = _PATH_ROOM, room, room, _DISTANCE_ROOM, photometry.prior.curve
        stream = _with_curves(stream, [prior.curve() for prior in priors])
        stream = replace(stream, photometry=photometry.unknown(photometry.prior))
        stream = replace(stream, parallax=stream.parallax.unknown(0.0, _PARALLAX_ROOM_MAS))
        return self._imposed(stream, stars, p, np.zeros((0, len(_STEPS))))

    def _imposed(
        self, stream: Stream, stars: FramedStars, p: np.ndarray, doubts: np.ndarray
    ) -> Stream:
        """The covariance of θ is the sum of the outer products of the rows of `doubts`."""
        each = zip(_curves(stream), self.expected, strict=False)
        stream = replace(
            stream,
            photometry=self._photometry(stream, stars, p),
            parallax=stream.parallax.about(self.expected.parallax[0, 0]),
            guide=self,
        )
        return _with_curves(stream, [c.about(rows[0], doubts @ _slopes(rows)) for c, rows in each])

    def _photometry(self, stream: Stream, stars: FramedStars, p: np.ndarray) -> Photometry:
        dimming = np.average(stream.offsets(stars) + EXTINCTION * stars.ebv, weights=p)
        blind, modulus = stream.photometry.prior, _modulus(self.values)
        prior = old_population().prior(blind, modulus, dimming, self.values[FEH])
        return replace(stream.photometry, prior=prior)


def sun_velocity(frame: GreatCircle, phi2: float) -> np.ndarray:
    """The Sun's, at φ₁ = 0: towards the stream, along φ₁, and along φ₂ [km/s]."""
    axes = unit_vectors([0, 90, 0], [phi2, 0, phi2 + 90]) @ frame.matrix
    return axes @ TO_GALACTIC.T @ SUN_VELOCITY_KMS


def _expected(orbits: Orbits, values: np.ndarray, stream: Stream) -> _Expected:
    tried = np.vstack([values, values + np.diag(_STEPS)])
    start, end = stream.ends
    phi1 = np.clip(ALONG.nodes, min(start, 0) - _AHEAD_DEG, max(end, 0) + _AHEAD_DEG)
    seen = orbits(stream.frame, tried[: RV + 2, : RV + 1], phi1)[[*range(RV + 2), 0, 0], :, 1:]
    distance = np.exp(tried[:, [LN_DISTANCE]])
    velocity = np.column_stack([tried[:, RV], KM_S * distance * tried[:, [PM1, PM2]]])
    velocity += sun_velocity(stream.frame, values[PHI2])
    return _Expected(
        seen[..., PHI2],
        seen[..., PM1],
        seen[..., PM2],
        _MODULUS * (seen[..., LN_DISTANCE] - tried[:, [LN_DISTANCE]]),
        np.array([old_population().colours(_modulus(own), own[FEH]) for own in tried]),
        1 / distance + ZERO_POINT_MAS,
        (np.column_stack([tried[:, :PM1], velocity, tried[:, FEH:]]) - _MEANS) / _SIGMAS,
    )


def _slopes(rows: np.ndarray) -> np.ndarray:
    return (rows[1:] - rows[0]) / _STEPS[:, None]


def _modulus(values: np.ndarray) -> float:
    return float(10 + _MODULUS * values[LN_DISTANCE] + values[ZERO_POINT])


def _curves(stream: Stream) -> list[Curve]:
    return [*stream.track, stream.distance_offset, stream.photometry.curve]


def _with_curves(stream: Stream, curves: list[Curve]) -> Stream:
    (path, pm1, pm2, offset, colour), photometry = curves, stream.photometry
    penalty = photometry.penalty + colour.penalty - photometry.curve.penalty
    return replace(
        stream,
        profile=replace(stream.profile, path=path),
        motion=replace(stream.motion, mean=(pm1, pm2)),
        distance_offset=offset,
        photometry=replace(photometry, curve=colour, penalty=penalty),
    )
