"""Stars that leave a progenitor on a halo orbit: galpy's particle spray (Fardal et al. 2015).

The potential is model I of Irrgang et al. 2013, which the orbit fit uses neither by default nor for
its errors. A state is (x, y, z, vx, vy, vz) in kpc and km/s, on astropy's Galactocentric axes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from vmduck.dynamics.frames import KPC_MYR
from vmduck.dynamics.galaxy import Galaxy
from vmduck.dynamics.library import galpy

_RO, _VO = 8.4, 242.0  # kpc and km/s: galpy's units of length and speed for this potential
_UNITS = np.repeat([_RO, _VO], 3)
_UNIT_MSUN = _RO * _VO**2 / 4.30092e-6
_UNIT_MYR = _RO / (_VO * KPC_MYR)
_MEAN_OFFSETS = np.array([2.0, 0, 0.3, 0, 0, 0])  # Fardal's k, whose sign chooses the tail
_TOLERANCE = 1e-7  # of the integration, which keeps a typical star within a parsec of its orbit
_BATCH = 64  # particles that share a grid of times


@cache
def irrgang13() -> Galaxy:
    """galpy's `Irrgang13I`, with a spline for the halo in place of its far slower expansion.

    The halo lacks the cut at 200 kpc, far beyond the orbits of random progenitors.
    """
    kinds, mass = galpy("potential"), 100 / (_RO * _VO**2)  # the paper's unit, 2.3e7 suns
    bulge = kinds.PlummerPotential(amp=409 * mass, b=0.23 / _RO)
    disc = kinds.MiyamotoNagaiPotential(amp=2856 * mass, a=4.22 / _RO, b=0.292 / _RO)
    scale = 2.562 / _RO
    halo = kinds.interpSphericalPotential(
        rforce=lambda r: -1018 * mass / (scale * (scale + r)),
        rgrid=np.geomspace(0.001, 5000, 500) / _RO,
        Phi0=0.0,
    )
    return Galaxy(bulge + disc + halo, _RO, _VO)


class Spray:
    """Both tails of a progenitor that has lost stars at a steady rate for `age_myr`."""

    def __init__(self, state: np.ndarray, mass_msun: float, age_myr: float) -> None:
        self._tails = [
            galpy("df").fardal15spraydf(
                mass_msun / _UNIT_MSUN,
                progenitor=galpy("orbit").Orbit(_cylindrical(state)),
                pot=irrgang13().potential,
                tdisrupt=age_myr / _UNIT_MYR,
                meankvec=sign * _MEAN_OFFSETS,
            )
            for sign in (1, -1)
        ]

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """(n, 6) the states today of `n` more particles, in random order."""
        with _global_seed(int(rng.integers(2**32))):
            drawn = [t.sample(n // 2 + 2, returndt=True, integrate=False) for t in self._tails]
        released = np.vstack([orbits.vxvv for orbits, _ in drawn])
        today = _integrated(released, np.concatenate([ages for _, ages in drawn]))
        return _cartesian(rng.permutation(today)[:n])


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """galpy draws from numpy's global generator, whose state belongs to the caller."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _integrated(released: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Particles of like age are followed together, and each is read at its own age."""
    today = np.empty_like(released)
    for batch in np.array_split(np.argsort(ages), len(ages) // _BATCH + 1):
        orbits = galpy("orbit").Orbit(released[batch])
        orbits.integrate(
            np.r_[0, ages[batch]],
            irrgang13().potential,
            method="dop853_c",
            progressbar=False,
            numcores=1,
            rtol=_TOLERANCE,
            atol=_TOLERANCE,
        )
        today[batch] = orbits.getOrbit().diagonal(1).T
    return today


def _cylindrical(state: np.ndarray) -> list[float]:
    x, y, z, vx, vy, vz = state / _UNITS
    r = np.hypot(x, y)
    return [r, (x * vx + y * vy) / r, (x * vy - y * vx) / r, z, vz, np.arctan2(y, x)]


def _cartesian(particles: np.ndarray) -> np.ndarray:
    r, vr, vt, z, vz, phi = particles.T
    cos, sin = np.cos(phi), np.sin(phi)
    return np.c_[r * cos, r * sin, z, vr * cos - vt * sin, vr * sin + vt * cos, vz] * _UNITS
