"""A stream's orbit with honest errors, and what it predicts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vmduck.dynamics.fitting import (
    NO_VELOCITIES,
    Solution,
    Velocities,
    along_track,
    refit,
    solutions,
    states_of,
)
from vmduck.dynamics.frames import LN_DISTANCE, RV
from vmduck.dynamics.galaxy import CONTRASTING, galaxy
from vmduck.dynamics.members import Members, Outline

SHORTEST, FEWEST = 4.0, 8  # deg, and members
_WORST_MISFIT, _VAGUEST = 12.0, 0.5  # chi² for each degree of freedom; error of ln distance
# A stream's stars differ from one orbit by this much along the line of sight (Sanders & Binney
# 2013), in km/s. The first is its own spread, and the second an offset that spectra can measure.
# All grow for a stream that is wide, or that fits badly.
_SPREAD, _OFFSET, _DEPTH = 4.0, 15.0, 0.04  # the last is of ln distance
_LONG_MYR = 2000.0


def obstacle(stars: Members) -> str | None:
    """Why no orbit can be trusted, before one is tried."""
    if stars.p.sum() < FEWEST:
        return f"It has under {FEWEST} members."
    if np.ptp(stars.ends) < SHORTEST:
        return f"Its track is under {SHORTEST:g}° long, which is too short to show an orbit."
    if np.isfinite(stars.parallax + stars.parallax_error) @ stars.p < FEWEST / 2:
        return "Its members have no parallaxes with errors, so its distance would be a guess."
    return None


@dataclass(frozen=True)
class Orbit:
    track: Outline
    potential: str
    fits: list[Solution]  # the best, and perhaps a rival
    contrasts: dict[str, Solution]  # the best, refitted in other potentials
    n_velocities: int

    @classmethod
    def fitted(
        cls, track: Outline, potential: str, velocities: Velocities = NO_VELOCITIES
    ) -> "Orbit":
        fits = solutions(track, galaxy(potential), velocities)
        others = [name for name in CONTRASTING if name != potential]
        contrasts = {
            name: refit(track, galaxy(name), fits[0].values, velocities) for name in others
        }
        return cls(track, potential, fits, contrasts, len(velocities.rv))

    @property
    def fault(self) -> str | None:
        """Why it must not be used."""
        if not self.fits[0].misfit < _WORST_MISFIT:
            return f"No orbit follows it: the best has a misfit of {self.fits[0].misfit:.0f}."
        if not self.fits[0].errors[1] < _VAGUEST:
            return "Neither its parallaxes nor its motion tell its distance to within half."
        return None

    @property
    def rival_chance(self) -> float:
        if len(self.fits) < 2:
            return 0.0
        best, rival = self.fits
        return float(1 / (1 + np.exp((rival.chi2 - best.chi2) / (2 * max(best.misfit, 1)))))

    @cached_property
    def draws(self) -> np.ndarray:
        """(13, 6) the best values, then those one error to either side along each main axis."""
        best = self.fits[0]
        sizes, axes = np.linalg.eigh(best.covariance / np.outer(best.errors, best.errors))
        steps = (axes * np.sqrt(np.abs(sizes))).T * best.errors
        return best.values + np.vstack([0 * steps[0], steps, -steps])

    def predicted(self, phi1: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Three of (len(phi1), 6): the sightings, their errors for one star, and the rival's."""
        own = along_track(self.track, galaxy(self.potential), self.draws, phi1)
        others = [
            along_track(self.track, galaxy(name), fit.values[None], phi1)[0]
            for name, fit in self.contrasts.items()
        ]
        rival = along_track(self.track, galaxy(self.potential), self.fits[-1].values[None], phi1)[0]
        variance = _variance(own, others) + self.rival_chance * (rival - own[0]) ** 2
        rough = (1 + self.track.width**2) * np.sqrt(max(self.fits[0].misfit, 1))
        variance[:, RV] += rough * (_SPREAD**2 + _OFFSET**2 / (1 + min(self.n_velocities, 5)))
        variance[:, LN_DISTANCE] += rough * _DEPTH**2
        return own[0], np.sqrt(variance), rival if self.fits[1:] else np.nan * rival

    def paths(self, myr: float, steps: int) -> np.ndarray:
        """(13, 2 steps + 1, 6) the states of the draws."""
        return galaxy(self.potential).paths(
            states_of(self.track, self.draws), myr, steps, fine=True
        )

    def elements(self) -> dict[str, tuple[float, float]]:
        """Each with its error. The energy's is within this potential: others have other zeros."""
        own = self._elements(self.potential, self.draws)
        others = [self._elements(name, fit.values[None])[0] for name, fit in self.contrasts.items()]
        rival = self._elements(self.potential, self.fits[-1].values[None])[0]
        for other in others:
            other[3] = own[0, 3]
        errors = np.sqrt(_variance(own, others) + self.rival_chance * (rival - own[0]) ** 2)
        names = ["pericentre", "apocentre", "eccentricity", "energy", "angular_momentum", "lz"]
        return dict(zip(names, zip(own[0].tolist(), errors.tolist(), strict=True), strict=True))

    def _elements(self, potential: str, values: np.ndarray) -> np.ndarray:
        states = states_of(self.track, values)
        radius = np.linalg.norm(
            galaxy(potential).paths(states, _LONG_MYR, 2000, fine=True)[..., :3], axis=-1
        )
        near, far, spin = (
            radius.min(axis=1),
            radius.max(axis=1),
            np.cross(states[:, :3], states[:, 3:]),
        )
        shape = [near, far, (far - near) / (far + near), galaxy(potential).energy(states)]
        # The disc's own spin points south on these axes.
        return np.column_stack([*shape, np.linalg.norm(spin, axis=1), -spin[:, 2]])


def spread_of(draws: np.ndarray) -> np.ndarray:
    """The variance of anything that was computed for each of an orbit's `draws`."""
    return np.square(draws[1:] - draws[0]).sum(axis=0) / 2


def _variance(draws: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    return spread_of(draws) + np.square(np.array(others) - draws[0]).mean(axis=0)
