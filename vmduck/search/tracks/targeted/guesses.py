"""What is known of a target beforehand, as streams whose curves are uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from vmduck.geometry import GreatCircle, to_radec
from vmduck.search.tracks.model.curves import Curve, CurvePrior
from vmduck.search.tracks.model.photometry import Photometry, PhotometryPrior
from vmduck.search.tracks.model.profile import PATH_PRIOR, Profile
from vmduck.search.tracks.model.proper_motion import ProperMotion
from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars, Lane, Stars
from vmduck.search.tracks.model.stream import Stream

WIDTH = 0.3  # deg: the Gaussian sigma that is tried first, and that an upper limit assumes
TAIL = 6.0  # deg on each side of a cluster
_FLANK = 3.0  # deg
_DIRECTIONS = 12  # of a cluster's tails
_MOTIONS, _TRIED_MOTIONS = 4, 300  # guessed for a track that has none, out of twice this many
_MOST_STARS = 6000
_MIDDLE = 12.0  # deg on each side, over which a guessed motion is taken to hold


@dataclass(frozen=True)
class Target:
    points: np.ndarray  # (n, 4) RA, Dec, and pmra and pmdec or NaN. A single one is a cluster.
    tolerance: float  # deg
    pm_tolerance: float  # mas/yr
    photometry: PhotometryPrior

    @property
    def is_cluster(self) -> bool:
        return len(self.points) == 1

    @property
    def has_motion(self) -> bool:
        return not np.isnan(self.points[:, 2]).all()

    def lane(self) -> Lane:
        """The sky that it could lie in, with flanks."""
        if self.is_cluster:
            frame, reach = GreatCircle.centred_on(*self.points[0, :2]), TAIL + 1
            return Lane(frame, -reach, reach, np.zeros(ALONG.size), np.full(ALONG.size, reach))
        stream = self._along(*self._placed(), np.zeros((0, 3)))
        reaches = np.full(ALONG.size, 2 * self.tolerance + _FLANK)
        return Lane(stream.frame, *stream.ends, stream.profile.path.mean, reaches)

    def guesses(self, stars: Stars) -> list[Stream]:
        """Between them they hold every track that would be this target."""
        if self.is_cluster:
            return [self._tails(angle) for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS]
        frame, phi1, phi2 = self._placed()
        if self.has_motion:
            motions = np.column_stack([phi1, *frame.rotate_pm(*self.points.T)])
            return [self._along(frame, phi1, phi2, motions[~np.isnan(self.points[:, 2])])]
        still = self._along(frame, phi1, phi2, np.zeros((0, 3)))
        peaks = _likely_motions(still, stars.seen_from(frame), self.tolerance)
        return [self._along(frame, phi1, phi2, np.array([[0, *pm]])) for pm in peaks] or [still]

    def _placed(self) -> tuple[GreatCircle, np.ndarray, np.ndarray]:
        frame = GreatCircle.fit(*self.points.T[:2])
        return frame, *frame.to_stream(*self.points.T[:2])

    def _tails(self, angle: float) -> Stream:
        (ra, dec, *pm), phi1 = self.points[0], np.array([-TAIL, 0, TAIL])
        pole = GreatCircle.centred_on(ra, dec).matrix.T @ [0, np.cos(angle), np.sin(angle)]
        pole_ra, pole_dec = map(float, to_radec(pole))
        frame = GreatCircle((ra, dec), (pole_ra, pole_dec))
        stream = self._along(frame, phi1, 0 * phi1, np.array([[0, *frame.rotate_pm(ra, dec, *pm)]]))
        errors = np.array([1, 0.1, 1]) * TAIL * np.pi / (2 * _DIRECTIONS)
        path = PATH_PRIOR.fit(ALONG.place(phi1), 0 * phi1, errors**-2)
        return replace(stream, profile=Profile(path, WIDTH))

    def _along(
        self, frame: GreatCircle, phi1: np.ndarray, phi2: np.ndarray, motions: np.ndarray
    ) -> Stream:
        """`motions` is (m, 3): phi1, and the two proper motions there."""
        motion = ProperMotion.unknown(float(np.hypot(*motions.T[1:]).sum()) / max(len(motions), 1))
        along, across = (
            _rough(motion.mean[0].prior, motions[:, 0], pm, self.pm_tolerance)
            for pm in motions.T[1:]
        )
        density = 1.0 * (np.abs(BINS - (phi1.min() + phi1.max()) / 2) <= np.ptp(phi1) / 2 + 0.5)
        profile = Profile(_rough(PATH_PRIOR, phi1, phi2, self.tolerance), WIDTH)
        motion = replace(motion, mean=(along, across))
        return Stream(frame, density, profile, motion, Photometry.unknown(self.photometry))


def _rough(prior: CurvePrior, phi1: np.ndarray, values: np.ndarray, tolerance: float) -> Curve:
    """It follows the points, but is as uncertain as if there were only two: their errors agree."""
    at, weights = ALONG.place(phi1), np.full(len(phi1), tolerance**-2)
    loose = prior.fit(at, values, weights * min(2 / max(len(phi1), 1), 1))
    return replace(loose, mean=prior.fit(at, values, 10 * weights).mean)


def _likely_motions(track: Stream, stars: FramedStars, tolerance: float) -> list[np.ndarray]:
    """The proper motions that stars near the track share most, beyond the background."""
    residual, width = track.profile.residuals(stars), np.hypot(WIDTH, tolerance)
    stars = stars.take((np.abs(residual) < 2 * width) & (np.abs(stars.phi1) < _MIDDLE))
    prior = replace(track, profile=replace(track.profile, width_deg=width)).terms(stars).prior_odds
    rarest = np.argsort(-prior / stars.pm_density, kind="stable")[:_MOST_STARS]
    stars, prior = stars.take(rarest), 2 * prior[rarest].astype(np.float32)
    pm = np.column_stack([stars.pm1, stars.pm2]).astype(np.float32)
    tried = np.vstack([pm[:_TRIED_MOTIONS], pm[_TRIED_MOTIONS :: len(pm) // _TRIED_MOTIONS + 1]])
    spread = 0.3 + 0.05 * np.hypot(*tried.T)
    variance = spread[:, None] ** 2 + ((stars.variance1 + stars.variance2) / 2).astype(np.float32)
    chi2 = ((tried[:, :1] - pm[:, 0]) ** 2 + (tried[:, 1:] - pm[:, 1]) ** 2) / variance
    density = np.exp(-0.5 * np.minimum(chi2, 60)) / (2 * np.pi * variance)
    gain = np.log1p(density * (prior / stars.pm_density)).sum(axis=1)
    peaks: list[np.ndarray] = []
    while len(peaks) < _MOTIONS and gain.max(initial=0) > 0:
        peaks.append(tried[gain.argmax()].astype(float))
        gain[np.hypot(*(tried - peaks[-1]).T) < 2 * spread] = 0
    return peaks
