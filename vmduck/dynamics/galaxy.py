"""The named potentials, and orbits in them. All are galpy's, in its natural units."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from vmduck.dynamics.frames import KPC_MYR
from vmduck.dynamics.library import galpy, one_thread

# Between them these differ in mass by half, and in the halo's shape. They set the errors.
CONTRASTING = ("PriceWhelan17", "MWPotential2014", "Logarithmic")
_RO, _VO = 8.0, 220.0  # kpc and km/s
_MASS = _RO * _VO**2 / 4.30092e-6  # solar masses
_FAR = 500.0  # kpc, where the energy of a star at rest is zero. Some potentials have no limit.


@dataclass(frozen=True)
class Galaxy:
    potential: Any
    ro: float = _RO
    vo: float = _VO

    def paths(
        self, states: np.ndarray, myr: float, steps: int, *, fine: bool = False
    ) -> np.ndarray:
        """(n, 2 steps + 1, 6): each of the states (n, 6) from `myr` ago until `myr` ahead.

        Fixed steps change smoothly with the start, and `fine` ones follow any pericentre.
        """
        both = np.vstack([states * [1, 1, 1, -1, -1, -1], states])
        x, y, z, vx, vy, vz = (both / np.repeat([self.ro, self.vo], 3)).T
        r = np.hypot(x, y)
        start = [r, (x * vx + y * vy) / r, (x * vy - y * vx) / r, z, vz, np.arctan2(y, x)]
        times = np.linspace(0, myr * KPC_MYR * self.vo / self.ro, steps + 1)
        orbits = galpy("orbit").Orbit(np.column_stack(start))
        method = {"method": "dop853_c"} if fine else {"method": "rk4_c", "dt": times[1]}
        with one_thread():
            orbits.integrate(times, self.potential, progressbar=False, numcores=1, **method)
        r, vr, vt, z, vz, phi = np.moveaxis(orbits.getOrbit(), -1, 0)
        cos, sin = np.cos(phi), np.sin(phi)
        found = np.stack([r * cos, r * sin, z, vr * cos - vt * sin, vr * sin + vt * cos, vz], -1)
        past, future = np.split(found * np.repeat([self.ro, self.vo], 3), 2)
        return np.concatenate([past[:, :0:-1] * [1, 1, 1, -1, -1, -1], future], axis=1)

    def energy(self, states: np.ndarray) -> np.ndarray:
        """(n,) in km²/s²."""
        places = [(np.hypot(x, y), z) for x, y, z in states[:, :3]]
        *depth, far = (
            galpy("potential").evaluatePotentials(
                self.potential, r / self.ro, z / self.ro, use_physical=False
            )
            for r, z in [*places, (_FAR, 0.0)]
        )
        return (np.array(depth) - far) * self.vo**2 + np.square(states[:, 3:]).sum(axis=1) / 2


@cache
def galaxy(name: str) -> Galaxy:
    """`name` is one of `settings.orbits.POTENTIALS`."""
    kinds = galpy("potential")
    if name == "PriceWhelan17":  # gala's MilkyWayPotential (Price-Whelan 2017)
        nucleus, bulge = (
            kinds.HernquistPotential(amp=2 * mass / _MASS, a=size / _RO)
            for mass, size in ((1.71e9, 0.07), (5e9, 1.0))
        )
        disc = kinds.MiyamotoNagaiPotential(amp=6.8e10 / _MASS, a=3 / _RO, b=0.28 / _RO)
        return Galaxy(
            nucleus + bulge + disc + kinds.NFWPotential(amp=5.4e11 / _MASS, a=15.62 / _RO)
        )
    if name == "Logarithmic":  # flattened as Koposov et al. 2010 found from GD-1
        return Galaxy(kinds.LogarithmicHaloPotential(amp=(228 / _VO) ** 2, q=0.9, core=0.02))
    if name == "MWPotential2014":
        return Galaxy(kinds.MWPotential2014)
    potential = getattr(galpy("potential.mwpotentials"), name)
    return Galaxy(potential, **galpy("util.conversion").get_physical(potential))
