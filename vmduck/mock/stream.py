"""Simulated stellar streams.

A stream has its own frame: phi1 runs from its middle along `angle`, and phi2 points 90° to the
north of that when the stream runs east. The track is phi2 = curvature * phi1² / 2.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.geometry import to_radec, unit_vectors
from vmduck.mock import frames, galaxy
from vmduck.mock.checks import check_position, check_range
from vmduck.mock.members import DISTANCES, MAX_STARS, draw_members
from vmduck.mock.survey import Survey

ORBIT_DISPERSION = 140.0  # km/s on each axis, for the orbits of streams
SPEEDS = (50.0, 600.0)  # km/s across the sky: slower tracks curl up, faster ones are unbound
MAX_DISTANCE_CHANGE = 0.35  # from the middle to an end, as a share of the distance


@dataclass(frozen=True)
class StreamSpec:
    name: str
    ra: float  # of its middle
    dec: float
    angle: float  # degrees east of north
    length: float  # degrees
    width: float  # Gaussian sigma in degrees
    distance: float  # kpc at the middle
    pm: tuple[float, float]  # pmra, pmdec in mas/yr at the middle
    n_stars: int  # observed stars brighter than G = 20.2, over the whole length
    curvature: float = 0.0  # per degree
    distance_gradient: float = 0.0  # kpc per degree of phi1
    pm_gradient: tuple[float, float] = (0.0, 0.0)  # along and across, mas/yr per degree of phi1
    dispersion: float = 3.0  # km/s on each axis
    colour_offset: float = 0.0  # added to BP-RP: 0 resembles GD-1, 0.05 the more metal-rich M5

    def __post_init__(self) -> None:
        owner = f"stream {self.name!r}"
        check_position(owner, self.ra, self.dec)
        check_range(f"The angle of {owner}", self.angle, -360, 360)
        check_range(f"The length of {owner}", self.length, 0.1, 360)
        check_range(f"The width of {owner}", self.width, 0, 10)
        check_range(f"The distance of {owner}", self.distance, *DISTANCES)
        check_range(f"The proper motion of {owner}", float(np.hypot(*self.pm)), 0)
        check_range(f"The number of stars of {owner}", self.n_stars, 1, MAX_STARS)
        bend = 45 * 8 / self.length**2  # keeps the ends within 45° of the great circle
        check_range(f"The curvature of {owner}", self.curvature, -bend, bend)
        slope = 0.9 * self.distance / (self.length / 2)  # keeps both ends away from the Sun
        check_range(f"The distance gradient of {owner}", self.distance_gradient, -slope, slope)
        check_range(f"The proper-motion gradient of {owner}", float(np.hypot(*self.pm_gradient)), 0)
        check_range(f"The dispersion of {owner}", self.dispersion, 0)
        check_range(f"The colour offset of {owner}", self.colour_offset, -1, 1)


def make_stream(spec: StreamSpec, *, seed: int, release: str | Survey = "dr2") -> pa.Table:
    """The stream's observed stars, with the archive's columns."""
    return draw_members(
        partial(_place, spec),
        name=spec.name,
        n_stars=spec.n_stars,
        nearest=spec.distance - abs(spec.distance_gradient) * spec.length / 2,
        colour_offset=spec.colour_offset,
        seed=seed,
        release=release,
    )


def random_stream(
    rng: np.random.Generator,
    ra: float,
    dec: float,
    *,
    width: float,
    distance: float,
    n_stars: int,
    speed: float | None = None,
    length: float = 20.0,
    name: str = "stream",
    within: float = 3.0,
) -> StreamSpec:
    """A stream along a halo orbit, with its middle up to `within` degrees from (ra, dec).

    `speed` fixes the total proper motion at the middle, in mas/yr. The curvature and the gradients
    are those of the orbit at the middle, in a spherical potential with a flat rotation curve.
    """
    check_position(f"stream {name!r}", ra, dec)
    check_range(f"The distance of stream {name!r}", distance, *DISTANCES)
    check_range(f"The length of stream {name!r}", length, 0.1, 90)
    middle = frames.offset(ra, dec, within * np.sqrt(rng.random()), rng.uniform(0, 360))
    ra, dec = map(float, to_radec(middle))
    sun = frames.TO_GALAXY.T @ frames.SUN_VELOCITY
    reflex = frames.local_axes(ra, dec)[1:] @ sun
    east, north = _sky_velocity(rng, reflex, distance, speed)
    angle = float(np.degrees(np.arctan2(east, north)) % 360)

    # Components are now (away, along, across), and the velocity has none across the track.
    axes = frames.local_axes(ra, dec, angle)
    along = np.hypot(east, north)
    limit = MAX_DISTANCE_CHANGE * along / np.radians(length / 2)
    choices = np.linspace(-1, 1, 1001) * min(limit, 2 * ORBIT_DISPERSION)
    away = _choose(rng, choices, np.exp(-0.5 * (choices / ORBIT_DISPERSION) ** 2))
    position = frames.position(middle, distance)
    gravity = axes @ frames.TO_GALAXY.T @ position * -(galaxy.CIRCULAR_SPEED**2)
    gravity /= position @ position
    relative = np.array([away, along, 0]) - axes @ sun

    # Rates per radian of phi1, in which the axes themselves turn.
    turning = gravity * distance / along + [0, -relative[0], 0]
    pm_rate = (turning - relative * away / along)[1:] / (frames.KM_S * distance)
    pmra, pmdec = ((np.array([east, north]) - reflex) / (frames.KM_S * distance)).tolist()
    pm_along, pm_across = np.radians(pm_rate).tolist()
    return StreamSpec(
        name,
        ra,
        dec,
        angle,
        length,
        width,
        distance,
        (pmra, pmdec),
        n_stars,
        curvature=float(np.radians(gravity[2] * distance / along**2)),
        distance_gradient=float(np.radians(distance * away / along)),
        pm_gradient=(pm_along, pm_across),
    )


def _choose(rng: np.random.Generator, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return rng.choice(values, p=weights / weights.sum())


def _sky_velocity(
    rng: np.random.Generator, reflex: np.ndarray, distance: float, speed: float | None
) -> np.ndarray:
    """A velocity (east, north) in the Galaxy's rest frame, given the Sun's in `reflex`."""
    if speed is None:
        choices = rng.uniform(-SPEEDS[1], SPEEDS[1], (4000, 2))
    else:
        check_range("The speed of a stream", speed, 0)
        turn = rng.uniform(0, 2 * np.pi, 4000)
        choices = reflex + frames.KM_S * distance * speed * np.c_[np.cos(turn), np.sin(turn)]
    size = np.hypot(*choices.T)
    # Streams that move fast across the sky are the long ones, hence the factor size².
    weights = size**2 * np.exp(-0.5 * (size / ORBIT_DISPERSION) ** 2)
    weights *= (size > SPEEDS[0]) & (size < SPEEDS[1])
    if not weights.any():
        fastest = (SPEEDS[1] + np.hypot(*reflex)) / (frames.KM_S * distance)
        raise VmduckError(
            f"No halo stream at {distance:g} kpc moves at {speed:g} mas/yr in this direction: "
            f"try a speed near {fastest / 2:.1f}, or leave it out."
        )
    return _choose(rng, choices, weights)


def _place(
    spec: StreamSpec, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    axes = frames.local_axes(spec.ra, spec.dec, spec.angle)
    phi1 = rng.uniform(-spec.length / 2, spec.length / 2, n)
    spread = spec.width * np.hypot(1, spec.curvature * phi1)  # the width is across the track
    local = unit_vectors(phi1, rng.normal(spec.curvature * phi1**2 / 2, spread)).T
    distance = spec.distance + spec.distance_gradient * phi1

    at_middle = axes[1:] @ (np.array(spec.pm) @ frames.local_axes(spec.ra, spec.dec)[1:])
    pm = at_middle[:, None] + np.outer(spec.pm_gradient, phi1)
    pm += rng.standard_normal((2, n)) * spec.dispersion / (frames.KM_S * distance)
    along, across = frames.east_north(local)
    direction = axes.T @ local
    motion = axes.T @ (pm[0] * along + pm[1] * across)
    return direction, distance, frames.tangent_components(direction, motion)
